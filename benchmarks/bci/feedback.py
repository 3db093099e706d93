"""From a change in the signal to the feedback at an LSL inlet, for 32 channels at 500 Hz."""

import contextlib
import secrets
import subprocess
import sys
import time

import numpy as np
import pylsl

from benchmarks._common import SCRATCH, table
from sim.scenarios._parts.eeg import CAP_32, PinkNoise
from sinks.recording.recorder import OWN_MARKERS

RATE, CHUNK = 500, 5
LOW, HIGH, NOISE = 5e-6, 25e-6, 5e-6
WARM_UP, SECONDS = 3.0, 40.0
BACK = ["O1", "Oz", "O2"]
PIPELINE = f'[[step]]\nuse = "feedback"\nreward = "alpha"\nchannels = {BACK}\nbaseline = 2\n'
# The least that any program needs: it sends one value for each 20 ms, as the step does.
BARE = """
import sys, pylsl
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", sys.argv[1])[0])
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("bare", "", 1, 0, "double64", "of " + sys.argv[1]))
while True:
    data, stamps = inlet.pull_chunk(10.0, 10, as_numpy=True)
    outlet.push_sample([float(data[-1, 0])], stamps[-1])
"""


def bursts(seconds, seed, hz=10.0):
    """A rhythm that steps up for 0.6 s, every 1.2 s or so, over 1/f noise; and where it does."""
    rng, index = np.random.default_rng(seed), np.arange(round(seconds * RATE))
    rises = np.arange(WARM_UP, seconds - 1, 1.25)
    rises = np.round((rises + rng.uniform(0, 0.1, len(rises))) * RATE).astype(int)
    amplitude = np.full(len(index), LOW)
    for rise in rises:
        amplitude[rise : rise + round(0.6 * RATE)] = HIGH
    data = NOISE * PinkNoise(len(CAP_32), RATE, rng).take(len(index))
    data[:, -len(BACK) :] += (amplitude * np.sin(2 * np.pi * hz * index / RATE))[:, None]
    return data, rises


def crossings(samples, values, rises):
    """For each rise, the first row from which the value is past half of it."""
    past = np.flatnonzero(values > (LOW + HIGH) / 2)
    return past[np.searchsorted(samples[past], rises)]


def live(command, data):
    """For each value at the inlet: its newest sample, itself, and seconds since that was due."""
    name = f"feedback-{secrets.token_hex(4)}"
    info = pylsl.StreamInfo(name, "EEG", len(CAP_32), RATE, "float32", name)
    info.set_channel_labels(CAP_32)
    info.set_channel_units("microvolts")
    outlet, rows = pylsl.StreamOutlet(info), []
    with contextlib.ExitStack() as stack:
        process = subprocess.Popen([sys.executable, *command(name)], stdout=subprocess.DEVNULL)
        stack.callback(process.wait)
        stack.callback(process.kill)
        found = pylsl.resolve_bypred(
            f"contains(source_id, 'of {name}') and name != '{OWN_MARKERS}'", 1, 60
        )
        inlet = pylsl.StreamInlet(found[0])
        inlet.open_stream(10)
        outlet.wait_for_consumers(30)
        origin, single = pylsl.local_clock() + 0.5, (1e6 * data).astype(np.float32)
        for at in range(0, len(data), CHUNK):
            stamps = origin + np.arange(at, at + CHUNK) / RATE
            while (left := stamps[-1] - pylsl.local_clock()) > 0:
                value, stamp = inlet.pull_sample(left) if left > 2e-3 else (time.sleep(left), None)
                if value:
                    sample = round((stamp - origin) * RATE)
                    rows.append((sample, value[0], pylsl.local_clock() - origin - sample / RATE))
            outlet.push_chunk(single[at : at + CHUNK], stamps.tolist())
    return np.array([row for row in rows if row[0] > 2 * RATE]).T


def ours(name):
    (path := SCRATCH / "alpha.toml").write_text(PIPELINE)
    flags = ["--lsl-out", "feedback.value", "--publish", "tcp://127.0.0.1:*"]
    return ["-m", "neurotide", "run", str(path), "--stream", name, *flags]


def row(label, seconds):
    return [label, len(seconds), *(f"{ms:.1f}" for ms in 1e3 * np.percentile(seconds, [50, 99]))]


def main():
    data, rises = bursts(SECONDS, seed=11)
    samples, values, transport = live(ours, data)
    crossed = crossings(samples, values, rises)
    algorithmic = (samples[crossed] - rises) / RATE
    bare = live(lambda name: ["-c", BARE, name], data[: 8 * RATE])[2]
    rows = [
        row(
            "algorithmic: the change to the sample at which half of the rise is passed", algorithmic
        ),
        row("transport: that sample to the value at the inlet, over all values", transport),
        row("the two together", algorithmic + transport[crossed]),
        row("transport through a bare pylsl relay", bare),
    ]
    table("A step in alpha, from 5 to 25 µV", ["delay", "count", "median, ms", "p99, ms"], rows)


if __name__ == "__main__":
    main()
