"""The phase of a replayed recording at the moment when a marker reaches an LSL inlet."""

import contextlib
import secrets
import subprocess
import sys

import numpy as np
import pylsl

from benchmarks._common import SCRATCH, table
from benchmarks.measures._real import analytic, physionet
from benchmarks.measures.phase import ALPHA, landing
from sim.info import describe
from sinks.recording.recorder import OWN_MARKERS
from streamer.channels.declaration import declare

RATE = 160
# A marker's sample waits for the rest of its chunk, and the way through LSL takes about 2 ms.
CHUNK, TARGET, AHEAD = 2, 90, 0.005
PIPELINE = f'[[step]]\nuse = "phase"\nchannels = ["Oz"]\ntarget = {TARGET}\nahead = {AHEAD}\n'


def arrivals(raw):
    """Seconds from the first sample at which each marker came, and how long after its own."""
    name = f"phase-{secrets.token_hex(4)}"
    data = (1e6 * raw.get_data().T).astype(np.float32, "C")
    info = pylsl.StreamInfo(name, "EEG", data.shape[1], RATE, "float32", name)
    declare(info, describe(raw.info, name))
    outlet, found = pylsl.StreamOutlet(info), []
    (path := SCRATCH / f"{name}.toml").write_text(PIPELINE)
    command = [sys.executable, "-m", "neurotide", "run", path, "--stream", name]
    command += ["--publish", "tcp://127.0.0.1:*"]
    with contextlib.ExitStack() as stack:
        stack.callback(
            stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL)).kill
        )
        streams = pylsl.resolve_byprop("source_id", f"{OWN_MARKERS} of {name}", timeout=120)
        inlet = pylsl.StreamInlet(streams[0])
        inlet.open_stream(10)
        origin = pylsl.local_clock()
        for at in range(0, len(data) - CHUNK, CHUNK):
            stamps = origin + np.arange(at, at + CHUNK) / RATE
            while (wait := stamps[-1] - pylsl.local_clock()) > 0:
                if (stamp := inlet.pull_sample(wait)[1]) is not None:
                    found.append((pylsl.local_clock() - origin, pylsl.local_clock() - stamp))
            outlet.push_chunk(data[at : at + CHUNK], stamps.tolist())
    return np.transpose(found)


def row(subject):
    raw = physionet(f"{subject}R02")
    times, delays = arrivals(raw)
    truth = np.unwrap(np.angle(analytic(raw.get_data("Oz")[0], ALPHA, RATE)))
    misses = np.interp(times, raw.times, truth) - np.radians(TARGET)
    return [subject, len(times), *landing(misses), f"{1e3 * np.median(delays):.1f}"]


if __name__ == "__main__":
    table(
        f"64 channels in chunks of {CHUNK} samples, aiming at {TARGET}° with `ahead` = {AHEAD}",
        ["subject", "markers", "mean miss", "within 45°", "median delay, ms"],
        map(row, ("S001", "S002")),
    )
