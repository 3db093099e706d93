"""Simulated events for the benchmarks of dipoles and waves."""

import mne
import numpy as np

from sim.cortical import snr, travelling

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
