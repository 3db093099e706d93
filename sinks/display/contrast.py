"""How tomograms are blurred, and two conditions' compared."""

import numpy as np

from streamer.result import Array

BLUR = 35.0  # mm at half maximum: a ratio of sharper maps follows single oscillations
PATCHY = 20.0  # mm, for any map of patches: less would show the nodes that they are made of
_FLOOR = 0.2  # of the lower peak: added to both maps, so that a place where both are empty is 0 dB


def decibels(first: Array, second: Array) -> Array:
    """The `first` blurred map over the `second`."""
    low, high = sorted((float(first.max()), float(second.max())))
    floor = _FLOOR * (low or high or 1.0)
    return 10 * np.log10((first + floor) / (second + floor))
