"""`neurotide analyze` with `window = "all"` on 10 minutes of 306 MEG channels at 1 kHz."""

import subprocess
import sys
import time

import xarray as xr

from benchmarks._common import SCRATCH, table
from benchmarks.imaging._tomography import brain_noise

SECONDS = 600


def main():
    file, pipeline = SCRATCH / "rest_raw.fif", SCRATCH / "whole.toml"
    brain_noise(SECONDS).save(file, verbose="error")
    pipeline.write_text('[[step]]\nuse = "tomography"\nwindow = "all"\n')
    command = [sys.executable, "-m", "neurotide", "analyze", pipeline, file, "-o", SCRATCH]
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - began
    with xr.open_dataset(SCRATCH / "rest_raw.nc", group="tomography") as rows:
        placed = int(rows["fit"].count())
    row = [SECONDS, f"{placed:,}", f"{seconds:.0f}", f"{SECONDS / seconds:.0f}×"]
    table(
        "A whole file", ["recording, s", "oscillations", "command, s", "against real time"], [row]
    )


if __name__ == "__main__":
    main()
