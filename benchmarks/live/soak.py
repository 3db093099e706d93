"""Eight hours of 64 channels at 500 Hz through LSL, with faults, a recording and a silent marker
stream. `python -m benchmarks.live.soak HOURS SPEED` changes the length and the pace."""

import secrets
import subprocess
import sys
import threading
import time

import mne
import numpy as np
import psutil

import neurotide
from benchmarks._common import SCRATCH, table
from sim.faults import Faults
from sim.recording import Recording
from sim.replay import Replay, looped
from streamer.lsl import liblsl

CHANNELS, RATE = 64, 500
FAULTS = Faults(dropout=0.5, nan=12, jitter=0.001, drift=20, every=97)


def main(hours=8.0, speed=120.0):
    noise = 1e-5 * np.random.default_rng(0).standard_normal((CHANNELS, 60 * RATE))
    raw = mne.io.RawArray(noise, mne.create_info(CHANNELS, RATE, "eeg"), verbose="error")
    recording, total = Recording(raw), round(hours * 3600 * RATE)
    replay = Replay(
        recording.description, f"soak-{secrets.token_hex(4)}", speed, "mentalab", FAULTS
    )
    path = SCRATCH / "soak.xdf"
    command = ["run", "bands", "--stream", replay.name, "--markers", replay.markers_name]
    command += ["--record", path, "--publish", "tcp://127.0.0.1:*"]
    child = subprocess.Popen(
        [sys.executable, "-m", "neurotide", *map(str, command)],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )
    try:
        address = child.stdout.readline().split()[2].rstrip(".")
        never = threading.Event()
        replay.wait_for_consumer(never)
        pieces = (
            piece for piece, _ in zip(looped(recording, RATE), range(total // RATE), strict=False)
        )
        sender = threading.Thread(target=replay.play, args=(pieces, never))
        began, memory = time.perf_counter(), []
        sender.start()
        with neurotide.Subscriber(address, "status", timeout=60) as reports:
            for report in reports:
                status = report.attrs
                if status["state"] == "stalled" and not sender.is_alive():
                    child.terminate()
                elif status["state"] == "running":
                    memory.append(psutil.Process(child.pid).memory_info().rss / 1e6)
        seconds = time.perf_counter() - began
        child.wait()
    finally:
        child.kill()
    recorded = neurotide.read(path)
    skipped = recorded.annotations.duration[recorded.annotations.description == "BAD_ACQ_SKIP"]
    warm = memory[len(memory) // 10]
    table(
        f"{hours:g} h in {seconds:.0f} s, with a dropout and NaN every 97 s, jitter and drift",
        ["", "the sender", "neurotide"],
        [
            ["samples received", f"{replay.sent:,}", f"{status['received']:,}"],
            ["samples lost", f"{total - replay.sent:,}", f"{status['lost']:,}"],
            [
                "samples recorded",
                f"{replay.sent:,}",
                f"{recorded.n_times - round(skipped.sum() * RATE):,}",
            ],
            ["samples not analysed", "", f"{status['overrun']:,}"],
            ["memory after the first tenth, MB", "", f"{warm:.0f}"],
            [
                "most memory after that, MB",
                "",
                f"{max(memory):.0f} ({max(memory) / warm - 1:+.1%})",
            ],
        ],
    )


if __name__ == "__main__":
    liblsl.load()
    main(*map(float, sys.argv[1:]))
