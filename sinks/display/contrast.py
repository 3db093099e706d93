"""How two conditions' tomograms are compared."""

import numpy as np

from streamer.result import Array

BLUR = 30.0  # mm at half maximum: a ratio of sharper maps follows single oscillations
_FLOOR = 0.1


def floor_for(first: float, second: float) -> float:
    """What is added to two maps with these peaks, so that a place where both are empty is 0 dB."""
    return _FLOOR * (min(first, second) or max(first, second) or 1.0)


def decibels(first: Array, second: Array, floor: float | None = None) -> Array:
    """The `first` blurred map over the `second`."""
    floor = floor or floor_for(float(first.max()), float(second.max()))
    return 10 * np.log10((first + floor) / (second + floor))
