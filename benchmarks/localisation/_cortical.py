"""Simulated events for the benchmarks of dipoles and waves."""

import mne
import numpy as np
from scipy.signal import butter, find_peaks, sosfiltfilt

from sim.cortical import in_turn, snr, static, travelling

REACH = 0.15  # s of each event's signal, on either side of its middle


def times(rate):
    half = round(REACH * rate)
    return np.arange(-half, half + 1) / rate


def waves(brain, rng, speeds, **options):
    """One for each speed, from a random vertex in a random direction."""
    starts = rng.integers(len(brain.cortex), size=len(speeds))
    return [
        travelling(brain.cortex, start, rng.standard_normal(3), speed, **options)
        for start, speed in zip(starts, speeds, strict=True)
    ]


def pairs(brain, rng, count, apart=0.04, later=0.008):
    """Two static dipoles, `apart` metres from each other, of which one fires `later`."""
    xyz, found = brain.cortex.positions, []
    for first in rng.integers(len(xyz), size=count):
        far = abs(np.linalg.norm(xyz - xyz[first], axis=1) - apart) < 0.001
        both = first, rng.choice(np.flatnonzero(far))
        found.append(in_turn(*(static(brain.cortex, at, 0.001) for at in both), later))
    return found


def blinks(raw):
    """The times at which Fp1 and Fp2 peak together, by 100 µV or more."""
    rate = raw.info["sfreq"]
    band = butter(2, (0.5, 10), "bandpass", fs=rate, output="sos")
    forehead = sosfiltfilt(band, raw.get_data(["Fp1", "Fp2"])).min(axis=0)
    peaks = find_peaks(forehead, 100e-6, distance=0.5 * rate, width=(None, 0.4 * rate))[0] / rate
    return peaks[(peaks > 1) & (peaks < raw.times[-1] - 1)]


def scaled(event, background, level, info):
    """The event at this SNR, over the paper's 20 ms, on the magnetometers or else the EEG."""
    types = np.array(info.get_channel_types())
    columns = types == ("mag" if "mag" in types else "eeg")
    during = event[abs(times(info["sfreq"])) <= 0.0101]
    return event * level / snr(during[:, columns], background[:, columns])


def recording(info, background, events, levels, lead=21.0, apart=0.7):
    """`background` (sample, channel) with the events added in turn, and their times."""
    rate, data = info["sfreq"], background.copy()
    quiet = background[: round(lead * rate)]
    peaks = np.round((lead + apart * np.arange(len(events))) * rate).astype(int)
    for peak, event, level in zip(peaks, events, np.broadcast_to(levels, len(peaks)), strict=True):
        rows = slice(peak - len(event) // 2, peak + len(event) // 2 + 1)
        data[rows] += scaled(event, quiet - quiet.mean(axis=0), level, info)
    return mne.io.RawArray(data.T, info, verbose="error"), peaks / rate
