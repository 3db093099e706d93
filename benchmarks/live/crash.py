"""What a recording holds after the process is killed outright, at 20 random moments."""

import secrets
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyxdf

from benchmarks._common import SCRATCH, table
from streamer.lsl import liblsl

KILLS, CHANNELS, RATE = 20, 64, 500


def kill_once(seed):
    """Seconds of signal that were sent, and are not in the file that pyxdf loads as it is."""
    pylsl, name, path = liblsl.load(), f"crash-{secrets.token_hex(4)}", SCRATCH / f"{seed}.xdf"
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", CHANNELS, RATE, "float32", name))
    command = ["run", "bands", "--stream", name, "--record", path, "--publish", "tcp://127.0.0.1:*"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [sys.executable, "-m", "neurotide", *map(str, command)], **quiet
    ) as child:
        outlet.wait_for_consumers(60)
        origin, sent = pylsl.local_clock(), 0
        while sent < np.random.default_rng(seed).uniform(1, 3) * RATE:
            index = np.arange(sent, sent + 5)
            time.sleep(max(0, origin + index[-1] / RATE - pylsl.local_clock()))
            outlet.push_chunk(
                np.repeat(index[:, None], CHANNELS, 1), (origin + index / RATE).tolist()
            )
            sent += len(index)
        child.kill()
    (stream,), _ = pyxdf.load_xdf(path)
    values = stream["time_series"]
    if not (values == np.arange(len(values))[:, None]).all():
        sys.exit(f"{path} holds wrong samples")
    return (sent - len(values)) / RATE


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        missing = list(pool.map(kill_once, range(KILLS)))
    row = [len(missing), f"{np.median(missing):.2f}", f"{max(missing):.2f}"]
    table(
        "After kill -9", ["files that pyxdf loads", "median missing, s", "most missing, s"], [row]
    )
