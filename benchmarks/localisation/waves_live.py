"""From a spike's peak to its wave at a subscriber, on 306 channels at 1 kHz over LSL."""

import contextlib
import secrets
import socket
import subprocess
import sys
import threading

import numpy as np
import psutil
import pylsl

import neurotide
from benchmarks import _common
from benchmarks.localisation import _cortical
from processors.head import load_head
from sim.cortical import Brain, meg_info
from sim.info import describe

RATE, LEAD, APART, SPIKES = 1000.0, 11.0, 1.5, 14
STEPS = ("spikes", "dipoles", "waves")


def write(path):
    rng, info = np.random.default_rng(0), meg_info(RATE)
    brain = Brain(info)
    load_head("template", describe(info, "benchmark"))  # fills the cache
    events = brain.signals(_cortical.waves(brain, rng, [0.4] * SPIKES), _cortical.times(RATE))
    background = brain.noise(rng).take(round((LEAD + APART * SPIKES + 1) * RATE))
    raw = _cortical.recording(info, background, events, 8, LEAD, APART)[0]
    raw.save(path, verbose="error")


def listen(address, step, delays):
    with contextlib.suppress(TimeoutError), neurotide.Subscriber(address, step) as live:
        for result in live:
            delays.extend(pylsl.local_clock() - result["time"].values)


def main():
    write(recording := _common.SCRATCH / "spikes_raw.fif")
    pipeline = _common.SCRATCH / "spikes.toml"
    pipeline.write_text("".join(f'[[step]]\nuse = "{step}"\n' for step in STEPS))
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    name, delays, memory = f"spikes-{secrets.token_hex(4)}", {step: [] for step in STEPS}, 0
    for step in STEPS:
        threading.Thread(target=listen, args=(address, step, delays[step]), daemon=True).start()
    commands = [
        ["replay", str(recording), "--name", name, "--wait"],
        ["run", str(pipeline), "--stream", name, "--publish", address],
    ]
    with contextlib.ExitStack() as stack:
        replay, run = processes = [
            psutil.Popen([sys.executable, "-m", "neurotide", *words], stdout=subprocess.DEVNULL)
            for words in commands
        ]
        for process in processes:
            stack.callback(process.wait)
            stack.callback(lambda process=process: process.poll() is None and process.kill())
        while replay.poll() is None and run.poll() is None:
            memory = max(memory, _common.memory_of(run))
            with contextlib.suppress(psutil.TimeoutExpired):
                replay.wait(0.02)
    if not all(delays.values()):
        sys.exit("The pipeline gave no results.")
    _common.table(
        f"From the peak to a subscriber, for {SPIKES} spikes, in {memory / 1e9:.2f} GB at most",
        ["step", "results", "median", "longest"],
        [
            [f"`{step}`", len(some), f"{np.median(some):.2f} s", f"{max(some):.2f} s"]
            for step, some in delays.items()
        ],
    )


if __name__ == "__main__":
    main()
