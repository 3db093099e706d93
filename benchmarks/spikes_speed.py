"""What the wavelet detector costs, against the time that the signal takes to arrive."""

import time

import mne
import numpy as np

from benchmarks._common import table
from processors.spikes.step import Spikes
from sim.info import describe
from streamer.chunk import Chunk
from streamer.step import Context

WARM_UP, SECONDS, CHUNK = 6, 10, 0.02


def measure(channels, rate):
    rng, step, size = np.random.default_rng(0), Spikes(), round(CHUNK * rate)
    step.setup(Context(describe(mne.create_info(channels, rate, "eeg"), "noise")))
    times = []
    for start in range(0, (WARM_UP + SECONDS) * rate, size):
        chunk = Chunk(1e-5 * rng.standard_normal((size, channels)), start)
        began = time.perf_counter()
        step.process(chunk)
        times.append(time.perf_counter() - began)
    times = np.array(times[round(WARM_UP / CHUNK) :])
    return [channels, rate, f"{SECONDS / times.sum():.0f}×", f"{1e3 * times.max():.1f}"]


def main():
    rows = [measure(*size) for size in ((19, 250), (64, 1000), (306, 1000))]
    header = ["channels", "rate, Hz", "against real time", "longest call, ms"]
    table("The wavelet detector on chunks of 20 ms", header, rows)


if __name__ == "__main__":
    main()
