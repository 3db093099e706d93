"""How soon the command answers, with its caches filled and with them empty.

`python -m benchmarks.live.start FOLDER` compares first starts with those of the version there.
"""

import os
import secrets
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import zmq

from benchmarks._common import SCRATCH, in_turns, seconds_of, spread, table
from neurotide.app.set_up import SetUp, save
from sim.scenarios._parts.eeg import CAP_32
from streamer.lsl import liblsl

COMMAND = [sys.executable, "-m", "neurotide"]
ROOT = Path(__file__).parents[2]


def first_result(scenario, cold=False, folder=ROOT):
    """Seconds from the start of a demo until a subscriber has its first frame of `bands`."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    command = [*COMMAND, "demo", scenario, "--headless", "--publish", address]
    empty = dict.fromkeys(
        ["NUMBA_CACHE_DIR", "NEUROTIDE_CACHE"], str(SCRATCH / secrets.token_hex(4))
    )
    env = os.environ | {"PYTHONPATH": str(folder)} | (empty if cold else {})
    with zmq.Context.instance().socket(zmq.SUB) as subscriber:
        subscriber.subscribe("bands")
        subscriber.connect(address)
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=env, cwd=folder) as demo:
            came, seconds = subscriber.poll(120_000), time.perf_counter() - began
            demo.kill()
    if not came:
        sys.exit(f"`demo {scenario}` gave no result")
    return seconds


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


def until_exit(*command):
    return seconds_of(lambda: subprocess.run(command, capture_output=True, check=True))


def beside(other):
    """First starts, in turns with those of another version."""
    for scenario in ("bands", "all"):
        ways = {str(own): partial(first_result, scenario, True, own) for own in (other, ROOT)}
        theirs, ours = map(np.array, in_turns(ways).values())
        rows = [[spread(theirs), spread(ours), spread(ours / theirs)]]
        table(f"`demo {scenario}`, with empty caches", ["the other, s", "this, s", "ratio"], rows)


def main():
    os.environ |= {"NEUROTIDE_APP": str(SCRATCH), "QT_QPA_PLATFORM": "offscreen"}
    saved = SetUp(kind="simulate", sources={"simulate": "bands"}, participant="01")
    save(saved, SCRATCH / "set-up.json")
    python, demos = partial(partial, until_exit, sys.executable, "-c"), ("bands", "all")
    ways = {
        "Python imports SciPy's `signal` and MNE's `io`": python("import scipy.signal, mne.io"),
        "`neurotide --help`": partial(until_exit, *COMMAND, "--help"),
        "the window of `app`, with a saved set-up": python(_WATCHED),
        **{f"first result of `demo {own}`": partial(first_result, own) for own in demos},
        "with empty caches, a sample of `run all --record` on disk": first_sample,
    }
    if len(sys.argv) > 1:
        beside(Path(sys.argv[1]))
    else:
        ways |= {f"with empty caches, `demo {k}`": partial(first_result, k, True) for k in demos}
    for scenario in demos:  # fills the caches
        first_result(scenario)
    times = {name: np.array(own) for name, own in in_turns(ways).items()}
    base = next(iter(times.values()))
    rows = [[name, spread(own), spread(own / base, 1)] for name, own in times.items()]
    table("Starts", ["", "seconds", "against the import"], rows)


if __name__ == "__main__":
    main()
