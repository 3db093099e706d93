"""Electrode positions by name, and on a map."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from streamer.chunk import Floats

OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_STAND_INS = OLD_NAMES | {"A1": "T9", "A2": "T10", "M1": "TP9", "M2": "TP10"}  # the nearest
_CENTRE = np.array([0.0, 0.015, 0.04])  # of the head, in metres in the head frame
_EQUATOR = 0.84  # the radius of the ring of Fpz and Oz; what lies lower is squeezed in outside it


@cache
def standard_positions() -> dict[str, Floats]:
    """The 10-05 sites on the fsaverage head, in metres in the head frame."""
    import mne

    montage = mne.channels.make_standard_montage("fsaverage_1005")
    montage.apply_trans(mne.channels.compute_native_head_t(montage, verbose="error"))
    sites = dict(montage.get_positions()["ch_pos"])
    return {old: sites[new] for old, new in _STAND_INS.items() if new in sites} | sites


def place(labels: Sequence[str], known: Mapping[str, Sequence[float]]) -> Floats:
    """(channel, xyz): where known, else by name, else NaN. A bipolar pair lies between its two."""
    positions = np.full((len(labels), 3), np.nan)
    for row, label in enumerate(labels):
        ends = [label] if label in known else label.split("#")[0].split("-")
        found = [known[end] if end in known else standard_positions().get(end) for end in ends]
        if all(end is not None for end in found):
            positions[row] = np.mean(np.array(found), axis=0)
    return positions


def from_above(positions: Floats) -> Floats:
    """(channel, xy) in the unit circle, nose up, for (channel, xyz) in the head frame."""
    x, y, z = (positions - _CENTRE).T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    radius = np.interp(polar, [0, np.pi / 2, 2.3, np.pi], [0, _EQUATOR, 0.98, 1])
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth)])
