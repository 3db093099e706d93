"""Real recordings, and plain measures of them."""

import mne
import numpy as np
from scipy import signal

import neurotide
from benchmarks._common import DATA
from streamer.channels.positions import standard_positions


def physionet(name):
    """With the sites that the steps assume, and without the zeros at the file's end."""
    raw = neurotide.read(DATA / f"eegmmidb/{name}.edf").load_data(verbose="error")
    sites = {label: standard_positions()[label] for label in raw.ch_names}
    raw.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))
    return raw.crop(0, raw.times[-1] - 1)


def output(raw, *steps):
    """The last step's results."""
    return neurotide.analyze(raw, list(steps))[steps[-1]["use"]].to_dataset()


def analytic(samples, band, rate, seconds=1.0):
    """The Hilbert transform of a zero-phase FIR band-pass."""
    taps = signal.firwin(2 * round(seconds * rate / 2) + 1, band, pass_zero=False, fs=rate)
    return signal.hilbert(signal.oaconvolve(samples - samples.mean(), taps, "same"))


def degrees_off(phase, truth):
    return np.degrees(abs(np.angle(np.exp(1j * phase) / truth))).mean()
