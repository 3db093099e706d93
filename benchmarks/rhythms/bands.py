"""`bands` beside offline wavelet transforms, for 306 channels at 1 kHz and 64 frequencies."""

import contextlib
from functools import partial

import mne
import numpy as np

import neurotide
from benchmarks._common import SCRATCH, spread, table, timed_in_turns

CHANNELS, RATE = 306, 1000
SAMPLES = 2**15  # fCWT pads to a power of two, and so is at its best on one
FREQS = np.geomspace(1, 40, 64)
DATA = 1e-5 * np.random.default_rng(0).standard_normal((CHANNELS, SAMPLES))
SOME = 17  # channels that MNE is timed on


def ours(mode):
    """All of `analyze`: set-up, 20 ms chunks, transform, skeletons, intensities and labels."""
    raw = mne.io.RawArray(DATA, mne.create_info(CHANNELS, RATE, "eeg"), verbose="error")
    steps = [{"use": "bands", "mode": mode, "rate": 50, "freqs": FREQS}]
    return partial(neurotide.analyze, raw, steps, chunk=20)


def with_mne():
    mne.time_frequency.tfr_array_morlet(
        DATA[None, :SOME], RATE, FREQS, n_cycles=2 * np.pi, output="power", verbose="error"
    )


def with_fcwt(threads):
    """With its scales, its output and FFTW's measured plans made beforehand."""
    import fcwt

    signals, wavelet = DATA.astype(np.float32), fcwt.Morlet(1.0)
    scales = fcwt.Scales(wavelet, fcwt.FCWT_LOGSCALES, RATE, 1, 40, len(FREQS))
    out, engine = (
        np.zeros((len(FREQS), SAMPLES), np.complex64),
        fcwt.FCWT(wavelet, threads, True, True),
    )
    engine.create_FFT_optimization_plan(SAMPLES, "FFTW_MEASURE")
    return lambda kept=wavelet: [engine.cwt(signal, scales, out) for signal in signals]


def main():
    ways = {f"neurotide, {mode}": ours(mode) for mode in ("live", "exact")}
    with contextlib.chdir(SCRATCH):  # where fCWT keeps its plans
        try:
            ways |= {f"fCWT, {n} thread{'s' * (n > 1)}": with_fcwt(n) for n in (1, 2)}
        except ImportError as error:
            print(f"fCWT is left out, as it is not installed ({error}).")
        ways["neurotide, live"]()  # compiles
        times = timed_in_turns(ways | {"MNE": with_mne})
    times["MNE"] *= CHANNELS / SOME
    table(
        "Band dominance at 50 frames/s. The peers compute every sample, offline, and no skeletons.",
        ["program", "ms for each second of signal", "against neurotide, live"],
        [
            [name, spread(1e3 * own * RATE / SAMPLES, 1), spread(own / times["neurotide, live"], 1)]
            for name, own in times.items()
        ],
    )


if __name__ == "__main__":
    main()
