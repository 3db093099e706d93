"""Peak memory and time of whole commands, on a recording and on one ten times as long."""

import contextlib
import subprocess
import sys
import time

import psutil

from benchmarks._common import SCRATCH, table
from sim import scenarios

SECONDS = (300, 3000)


def measure(*arguments):
    command = [sys.executable, "-m", "neurotide", *map(str, arguments)]
    began, peak = time.perf_counter(), 0
    child = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while child.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, child.memory_info().rss)
        time.sleep(0.02)
    if child.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return peak / 1e6, time.perf_counter() - began


def main():
    runs = {"analyze": [], "run --file, at 150 times real time": []}
    analyzed, live = runs.values()
    for seconds in SECONDS:
        file = SCRATCH / f"{seconds}.fif"
        scenarios.make("bands", 0).raw(seconds).save(file, verbose="error")
        analyzed.append(measure("analyze", "bands", file, "-o", SCRATCH))
        options = (
            "--speed",
            150,
            "--publish",
            "tcp://127.0.0.1:*",
            "-o",
            SCRATCH / f"live{seconds}.nc",
        )
        live.append(measure("run", "bands", "--file", file, *options))
    table(
        "Band dominance into a results file, 32 channels at 250 Hz",
        ["command", "5 min, MB", "50 min, MB", "growth", "5 min, s", "50 min, s"],
        [
            [
                name,
                f"{a[0]:.0f}",
                f"{b[0]:.0f}",
                f"{b[0] / a[0]:.2f}×",
                f"{a[1]:.1f}",
                f"{b[1]:.1f}",
            ]
            for name, (a, b) in runs.items()
        ],
    )


if __name__ == "__main__":
    main()
