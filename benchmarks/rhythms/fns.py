"""`fns` at the paper's size beside direct sums and an FFT, and live with all 1,830 pairs."""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import psutil
from numba import njit, uint64
from scipy import fft

import neurotide
from benchmarks._common import SCRATCH, median_time, memory_of, table
from processors.fns.correlator import WORKERS
from streamer.lsl import liblsl

CHANNELS, RATE, T, TAU, THETA = 61, 500, 845, 211, 211
PAIRS = np.transpose(np.triu_indices(CHANNELS, 1))
FRAMES, LIVE_FRAMES = 10, 12
SAMPLED = 100  # pairs on which the slow methods are timed


def recording(frames):
    white = np.random.default_rng(0).standard_normal((2, CHANNELS, T + (frames - 1) * RATE))
    data = 1e-6 * (white[0].cumsum(axis=1) + white[1])
    return mne.io.RawArray(data, mne.create_info(CHANNELS, RATE, "eeg"), verbose="error")


@njit(nogil=True, fastmath=True, error_model="numpy")
def direct(a, b):
    """The three sums of each cell in one SIMD loop, on increments made once for each τ."""
    q = np.empty((TAU, 2 * THETA + 1))
    for tau in range(1, TAU + 1):
        d_a, d_b = a[:-tau] - a[tau:], b[:-tau] - b[tau:]
        for theta in range(-THETA, THETA + 1):
            i, j = uint64(max(0, -theta)), uint64(max(0, theta))
            both = first = second = 0.0
            for t in range(uint64(T - tau - abs(theta))):
                both += d_a[i + t] * d_b[j + t]
                first += d_a[i + t] ** 2
                second += d_b[j + t] ** 2
            q[tau - 1, theta + THETA] = both / np.sqrt(first * second)
    return q


class ByFft:
    """An inverse FFT for each pair and τ. Spectra and norms are made once for each channel."""

    length, theta = fft.next_fast_len(T + THETA, real=True), np.arange(-THETA, THETA + 1)

    def prepare(self, x):
        increments = np.zeros((TAU, T))
        for tau in range(1, TAU + 1):
            increments[tau - 1, :-tau] = x[:-tau] - x[tau:]
        energy = np.pad((increments**2).cumsum(axis=1), ((0, 0), (1, 0)))
        rows = np.arange(TAU)[:, None]
        sums = energy[rows, T - 1 - rows - self.theta.clip(0)] - energy[:, (-self.theta).clip(0)]
        return fft.rfft(increments, self.length), sums**-0.5

    def __call__(self, a, b):
        return fft.irfft(a[0].conj() * b[0], self.length)[:, self.theta] * a[1] * b[1][:, ::-1]


def on_all_cores(work, jobs):
    with ThreadPoolExecutor(WORKERS) as pool:
        return median_time(lambda: [None for _ in pool.map(work, jobs)])


def offline():
    raw, by_fft = recording(FRAMES), ByFft()
    window = raw.get_data(stop=T)
    ours = neurotide.analyze(raw, "fns")["fns"]
    assert ours["asymmetry"].shape == (FRAMES, len(PAIRS))
    shared = [by_fft.prepare(x) for x in window]
    for q in (direct(*window[:2]), by_fft(*shared[:2])):
        np.testing.assert_allclose(ours["q"][0, 0], q, atol=1e-6)

    some, scale = PAIRS[:SAMPLED], len(PAIRS) / SAMPLED
    times = {
        "neurotide, all of `analyze`": median_time(lambda: neurotide.analyze(raw, "fns")) / FRAMES,
        "FFT for each τ, surfaces only": on_all_cores(by_fft.prepare, window)
        + scale * on_all_cores(lambda pair: by_fft(shared[pair[0]], shared[pair[1]]), some),
        "numba direct sums, surfaces only": scale
        * on_all_cores(lambda pair: direct(*window[pair]), some),
    }
    fastest = next(iter(times.values()))
    table(
        f"One window of 1,830 pairs, each method on {WORKERS} threads. The last two are timed on "
        f"{SAMPLED} pairs and scaled.",
        ["method", "ms", "against neurotide"],
        [[name, f"{1e3 * took:,.0f}", f"{took / fastest:.0f}×"] for name, took in times.items()],
    )


def live():
    file, address = SCRATCH / "fns_raw.fif", "tcp://127.0.0.1:" + str(free_port())
    recording(LIVE_FRAMES).save(file, verbose="error")
    command = ["-m", "neurotide", "run", "fns", "--file", file, "--publish", address]
    command += ["-o", SCRATCH / "fns.nc"]
    child = psutil.Popen([sys.executable, *map(str, command)], stdout=subprocess.DEVNULL)
    clock, ages = liblsl.load().local_clock, []

    def watch_memory():
        peak = 0
        while child.poll() is None:
            peak = max(peak, memory_of(child))
            time.sleep(0.02)
        return peak

    with ThreadPoolExecutor(1) as pool, neurotide.Subscriber(address, "fns", timeout=60) as results:
        peak = pool.submit(watch_memory)
        for result in results:
            assert np.isfinite(result["asymmetry"].values).all()
            ages += (clock() - result["time"].values).tolist()
    table(
        "`neurotide run fns --file`, over LSL in real time, into a results file and a subscriber",
        ["windows received", "median delay, ms", "longest delay, ms", "peak memory, MB"],
        [
            [
                f"{len(ages)} of {LIVE_FRAMES}",
                f"{1e3 * np.median(ages):.0f}",
                f"{1e3 * max(ages):.0f}",
                f"{peak.result() / 1e6:.0f}",
            ]
        ],
    )


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


if __name__ == "__main__":
    offline()
    live()
