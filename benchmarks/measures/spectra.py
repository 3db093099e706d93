"""`power` and `connectivity` beside SciPy, specparam and mne-connectivity: values and speed."""

import time

import mne
import numpy as np
from scipy import signal

from benchmarks._common import table
from benchmarks.measures._real import output, physionet
from processors.spectra.bands import BANDS
from processors.spectra.connectivity import Connectivity
from processors.spectra.power import Power
from sim.info import describe
from streamer.chunk import Chunk
from streamer.step import Context

PEERS = {"coherence": "coh", "imaginary": "imcoh", "plv": "plv", "wpli": "wpli", "envelope": None}
RUNS, ROUNDS = ("S001R01", "S001R02", "S002R01", "S002R02"), 5


def power(name):
    from specparam import SpectralGroupModel

    raw = physionet(name)
    ours = output(raw, {"use": "power", "window": 60, "segment": 2}).isel(time=0)
    freqs, theirs = signal.welch(raw.get_data(stop=9600), 160, nperseg=320)
    inside = [(freqs >= low) & (freqs <= high) for low, high in BANDS.values()]
    areas = np.transpose([np.trapezoid(theirs[:, own], freqs[own]) for own in inside])
    model = SpectralGroupModel(peak_width_limits=(1, 12), max_n_peaks=6, verbose=False)
    model.fit(freqs, theirs, (1, 40))
    exponents = model.get_params("aperiodic", "exponent")
    brief = output(raw, {"use": "power"})["exponent"].mean("time")
    misses = [abs(own.values - exponents) for own in (ours["exponent"], brief)]
    cells = (f"{np.median(own):.2f} ({own.max():.2f})" for own in misses)
    return [name, f"{abs(ours['power'].values / areas - 1).max():.0e}", *cells]


def peer(measure, window, rate):
    """(pair, band) of (channel, sample), in segments of 1 s."""
    from mne_connectivity import envelope_correlation, spectral_connectivity_epochs

    pairs, size = np.triu_indices(len(window), 1), round(rate)
    if measure == "envelope":
        joined = window - np.linspace(window[:, 0], window[:, -1], window.shape[1]).T
        freqs, bands = np.fft.rfftfreq(window.shape[1], 1 / rate), []
        for edges in BANDS.values():
            sections = signal.butter(4, edges, "bandpass", fs=rate, output="sos")
            gain = abs(signal.sosfreqz(sections, freqs, fs=rate)[1]) ** 2
            bands.append(np.fft.ifft(np.fft.rfft(joined) * gain, window.shape[1]))
        return envelope_correlation(bands).get_data("dense")[:, *pairs, 0].T
    segments = [window[:, at : at + size] for at in range(0, window.shape[1] - size + 1, size // 2)]
    low, high = zip(*BANDS.values(), strict=True)
    options = {"mode": "fourier", "fmin": low, "fmax": high, "faverage": True, "verbose": "error"}
    found = spectral_connectivity_epochs(
        np.array(segments), method=PEERS[measure], indices=pairs, sfreq=rate, **options
    )
    return found.get_data()


def timed(step, raw, theirs):
    """Median milliseconds for a window, ours and the peer's by turns, and the ratio's range."""
    rate, data = raw.info["sfreq"], np.ascontiguousarray(raw.get_data().T)
    step.setup(Context(describe(raw.info, "benchmark")))
    length, hop, times = round(step.window * rate), round(step.hop * rate), []
    for at in range(0, length, hop):
        step.process(Chunk(data[at : at + hop], at))
    for stop in range(length + hop, length + (2 + 2 * ROUNDS) * hop, hop):
        window, began = data[stop - length : stop].T.copy(), time.perf_counter()
        assert len(step.process(Chunk(data[stop - hop : stop], stop - hop)).time) == 1
        middle = time.perf_counter()
        theirs(window)
        times.append([middle - began, time.perf_counter() - middle])
    times = 1e3 * np.array(times[1:])
    ratios = np.percentile(times[:, 1] / times[:, 0], [50, 0, 100])
    return [
        *(f"{t:.2f}" for t in np.median(times, axis=0)),
        "{:.1f} ({:.1f}–{:.1f})".format(*ratios),
    ]


def connectivity(measure):
    raw = physionet("S002R02")
    ours = output(raw, {"use": "connectivity", "measure": measure})["value"].values[10]
    misses = abs(ours - peer(measure, raw.get_data(start=1600, stop=3200), 160.0))
    speed = timed(Connectivity(measure=measure), raw, lambda window: peer(measure, window, 160.0))
    return [f"`{measure}`", f"{np.median(misses):.0e}", f"{misses.max():.0e}", *speed]


def noise(channels, rate):
    data = 1e-5 * np.random.default_rng(0).standard_normal((channels, 10 * rate))
    return mne.io.RawArray(data, mne.create_info(channels, rate, "eeg"), verbose="error")


def mu(subject):
    step = {"use": "power", "events": {"left": "T1", "right": "T2"}, "bands": {"mu": (8, 13)}}
    change = output(physionet(f"{subject}R03"), step)["change"].sel(lag=slice(1, 3.5)).mean("lag")
    return [subject, *(f"{x:+.0%}" for x in change.sel(channel=["C3", "C4"]).values.ravel())]


if __name__ == "__main__":
    table(
        "64 channels: the largest error of `power`, and the median (largest) of `exponent`",
        ["recording", "against Welch", "against specparam", "the mean of 2 s windows"],
        map(power, RUNS),
    )
    table(
        "Mu in run 3, 1 to 3.5 s after the cue",
        ["subject", "left fist: C3", "C4", "right fist: C3", "C4"],
        map(mu, ("S001", "S002")),
    )
    speed = ["ours, ms", "theirs, ms", "ratio"]
    table(
        "`power` beside `scipy.signal.welch` on each window",
        ["signal", *speed],
        (
            [
                f"{n} at {r} Hz",
                *timed(Power(), noise(n, r), lambda x, r=r: signal.welch(x, r, nperseg=r)),
            ]
            for n, r in ((64, 160), (64, 1000), (306, 1000))
        ),
    )
    table(
        "All 2,016 pairs in six bands, beside mne-connectivity",
        ["measure", "median difference", "largest", *speed],
        map(connectivity, PEERS),
    )
