"""How soon the command answers with its caches filled, and records with them empty."""

import os
import secrets
import socket
import subprocess
import sys
import time

import numpy as np
import zmq

from benchmarks._common import SCRATCH, median_time, table
from neurotide.app.set_up import SetUp, save
from sim.scenarios._parts.eeg import CAP_32
from streamer.lsl import liblsl

COMMAND = [sys.executable, "-m", "neurotide"]


def first_result(scenario):
    """Seconds from the start of a demo until a subscriber has its first frame of `bands`."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    command = [*COMMAND, "demo", scenario, "--headless", "--publish", address]
    with zmq.Context.instance().socket(zmq.SUB) as subscriber:
        subscriber.subscribe("bands")
        subscriber.connect(address)
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as demo:
            came = subscriber.poll(300_000)
            demo.kill()
    if not came:
        sys.exit(f"`demo {scenario}` gave no result")
    return time.perf_counter() - began


_WATCHED = """
import os, sys, threading, time
def watch():
    while not any(window.isExposed() for window in windows()):
        time.sleep(0.01)
    os._exit(0)
def windows():
    gui = getattr(sys.modules.get("PySide6.QtGui"), "QGuiApplication", None)
    return gui.topLevelWindows() if gui and "sinks.viewer.launch" in sys.modules else []
threading.Thread(target=watch, daemon=True).start()
from neurotide.cli import open_window
open_window()
"""


def first_sample():
    """Seconds from the start of `run all --record` until the file holds a sample."""
    pylsl, name = liblsl.load(), secrets.token_hex(4)
    info = pylsl.StreamInfo(name, "EEG", len(CAP_32), 250, "float32", name)
    info.set_channel_labels(list(CAP_32))
    outlet, path = pylsl.StreamOutlet(info), SCRATCH / f"{name}.xdf"
    empty = dict.fromkeys(["NUMBA_CACHE_DIR", "NEUROTIDE_CACHE"], str(SCRATCH / name))
    command = [*COMMAND, "run", "all", "--stream", name, "--publish", "127.0.0.1:*"]
    command += ["--record", str(path), "-o", str(path.with_suffix(".nc"))]
    rows, began = np.full((5, len(CAP_32)), 12.5, "f4"), time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=os.environ | empty, **quiet) as run:
        while not (path.exists() and rows[0].tobytes() in path.read_bytes()):
            if run.poll() is not None:
                sys.exit("`run all` recorded nothing")
            outlet.push_chunk(rows)
            time.sleep(0.02)
        run.kill()
        return time.perf_counter() - began


def main():
    def until_exit(*command):
        return median_time(lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True))

    times = {
        "Python imports NumPy": until_exit(sys.executable, "-c", "import numpy"),
        "`neurotide --help`": until_exit(*COMMAND, "--help"),
    }
    os.environ |= {"NEUROTIDE_APP": str(SCRATCH), "QT_QPA_PLATFORM": "offscreen"}
    saved = SetUp(kind="simulate", sources={"simulate": "bands"}, participant="01")
    save(saved, SCRATCH / "set-up.json")
    times["the window of `app`, with a saved set-up"] = until_exit(sys.executable, "-c", _WATCHED)
    for scenario in ("bands", "all"):
        first_result(scenario)
        times[f"first result of `demo {scenario}`"] = first_result(scenario)
    base = next(iter(times.values()))
    rows = [[name, f"{seconds:.2f}", f"{seconds / base:.1f}×"] for name, seconds in times.items()]
    table("A second start", ["", "seconds", "to the import"], rows)
    imports = until_exit(sys.executable, "-c", "import scipy.signal, mne.io")
    rows = [
        ["Python imports SciPy's `signal` and MNE's `io`", f"{imports:.2f}"],
        ["`run all --record` has a sample on disk", f"{max(first_sample() for _ in range(3)):.2f}"],
    ]
    table("A first start, the slowest of three", ["", "seconds"], rows)


if __name__ == "__main__":
    main()
