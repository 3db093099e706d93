"""`bands` beside offline wavelet transforms, for 306 channels at 1 kHz and 64 frequencies."""

import mne
import numpy as np

import neurotide
from benchmarks._common import median_time, table

CHANNELS, RATE, SECONDS = 306, 1000, 20
FREQS = np.geomspace(1, 40, 64)
DATA = 1e-5 * np.random.default_rng(0).standard_normal((CHANNELS, SECONDS * RATE))


def ours(mode):
    """All of `analyze`: set-up, 20 ms chunks, transform, skeletons, intensities and labels."""
    raw = mne.io.RawArray(DATA, mne.create_info(CHANNELS, RATE, "eeg"), verbose="error")
    steps = [{"use": "bands", "mode": mode, "rate": 50, "freqs": FREQS}]
    return median_time(lambda: neurotide.analyze(raw, steps, chunk=20), 5)


def with_mne():
    def transform():
        for block in np.array_split(DATA, 6):  # in pieces, to spare it 3 GB of output at once
            mne.time_frequency.tfr_array_morlet(
                block[None], RATE, FREQS, n_cycles=2 * np.pi, output="power", verbose="error"
            )

    return median_time(transform, 1)


def with_fcwt():
    """With its scales and output made once, and on the number of threads that is fastest."""
    import fcwt

    signals = DATA.astype(np.float32)
    wavelet = fcwt.Morlet(1.0)
    scales = fcwt.Scales(wavelet, fcwt.FCWT_LOGSCALES, RATE, 1, 40, len(FREQS))
    out = np.zeros((len(FREQS), signals.shape[1]), np.complex64)

    def seconds(threads):
        engine = fcwt.FCWT(wavelet, threads, False, True)
        return median_time(lambda: [engine.cwt(signal, scales, out) for signal in signals], 2)

    return min(seconds(1), seconds(2))


def main():
    times = {f"neurotide, {mode}": ours(mode) for mode in ("live", "exact")}
    times["MNE tfr_array_morlet"] = with_mne()
    try:
        times["fCWT"] = with_fcwt()
    except ImportError as error:
        print(f"fCWT is left out, as it is not installed ({error}).")
    table(
        "Band dominance at 50 frames/s. The peers compute every sample, offline, and no skeletons.",
        ["program", "ms for each second of signal", "against neurotide, live"],
        [
            [name, f"{1e3 * time / SECONDS:.1f}", f"{time / times['neurotide, live']:.1f}×"]
            for name, time in times.items()
        ],
    )


if __name__ == "__main__":
    main()
