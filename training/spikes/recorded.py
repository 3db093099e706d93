"""The real signal that the network learns from: the tuning part alone.

Nobody has marked the discharges in SPaRCNet's clips. They are model-labelled here, as the peaks of
a band's power in clips where they dwarf all else.
"""

from functools import cache

import numpy as np
from scipy import signal

from benchmarks.detection import _epilepsy as sets
from streamer.channels.positions import OLD_NAMES
from training.spikes.caps import SITES

# For each clip: the band (Hz), the least seconds between discharges, the least share of the
# largest peaks, the seconds that are labelled, and the channels if not all.
_LABELLING = {
    "GPD_sample1": ((3, 20), 0.7, 0.35, (0, 50), None),
    "GPD_sample4": ((4, 20), 0.9, 0.7, (13, 50), None),
    "LPD_sample1": ((4, 25), 0.6, 0.4, (0, 50), None),
    "LPD_sample4": ((3, 12), 0.8, 0.65, (5, 44), ("T7", "P7")),
    "SZ_sample1": ((12, 35), 0.25, 0.4, (21.5, 31), None),
}
_WITHOUT = {"GRDA_sample1": 50, "LRDA_sample1": 50, "LRDA_sample4": 50, "SZ_sample1": 20}  # seconds


def _values(raw, seconds=None):
    """(sample, channel) of the scalp, their names, and the rate."""
    names = [OLD_NAMES.get(name, name) for name in raw.ch_names]
    rows = [row for row, name in enumerate(names) if name in SITES]
    stop = round((seconds or raw.duration) * raw.info["sfreq"])
    return raw.get_data(rows, stop=stop).T, [names[row] for row in rows], raw.info["sfreq"]


@cache
def backgrounds():
    """Recordings with no discharge, by set."""
    clips = sets.sparcnet(sets.TUNING)
    return {
        "eegmat": [_values(raw, 60) for raw in sets.eegmat(sets.TUNING)],
        "eegmmidb": [_values(raw, raw.duration - 1) for raw in sets.eegmmidb(sets.TUNING)],
        "sparcnet": [_values(clips[name], seconds) for name, seconds in _WITHOUT.items()],
    }


@cache
def hearts():
    """ECG leads at 500 Hz."""
    return [raw.get_data("ecg", stop=30_000)[0] for raw in sets.eegmat(sets.TUNING)]


@cache
def patients():
    """For each clip with discharges: its values, names and rate, and their times."""
    clips, found = sets.sparcnet(sets.TUNING), []
    for name, (band, apart, share, (first, last), sites) in _LABELLING.items():
        values, names, rate = _values(clips[name])
        sections = signal.butter(3, band, "bandpass", fs=rate, output="sos")
        passed = signal.sosfiltfilt(sections, values - values.mean(axis=1)[:, None], axis=0)
        passed = passed[:, [names.index(site) for site in sites or names]]
        size = np.linalg.norm(passed / np.median(np.abs(passed), axis=0), axis=1)
        size[: round((first + 0.5) * rate)] = size[round((last - 0.5) * rate) :] = 0
        peaks = signal.find_peaks(size, distance=apart * rate)[0]
        peaks = peaks[size[peaks] > share * np.quantile(size[peaks], 0.9)]
        found.append((values, names, rate, peaks / rate))
    return found
