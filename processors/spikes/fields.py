"""What the places and types of the channels say about a transient's field."""

import numpy as np

from streamer.chunk import Floats
from streamer.description import Description
from streamer.montage import place

_MEG = ("mag", "grad", "meg")
_NEAR = 0.045  # metres. Through the skull no cortical source shows at only one of two such sites.
_FOREHEAD = 0.093  # metres in front of the ears: the rows Fp and AF
_MANY = 24  # MEG channels


class Layout:
    """The channels, as far as they are known.

    Attributes
    ----------
    crowded
        (channel,): whether others are bound to see whatever brain source this one sees.
    """

    def __init__(self, signal: Description) -> None:
        self._types = np.array(signal.types)
        scalp, meg = self._types == "eeg", np.isin(self._types, _MEG)
        positions = place(signal.labels, signal.positions)
        positions[~scalp] = np.nan
        apart = np.linalg.norm(positions[:, None] - positions, axis=2)
        self.crowded = ((apart < _NEAR).sum(axis=1) > 2) | (meg & (meg.sum() >= _MANY))
        self._forehead = positions[:, 1] > _FOREHEAD

    def at_eyes(self, field: Floats) -> bool:
        """Whether `field` (channel,) is positive all across the forehead, and small elsewhere."""
        shares = field / np.abs(field).max()
        own, rest = shares[self._forehead], np.abs(shares[~self._forehead])
        wide = len(own) and own.max() > 0.9 and own.mean() > 0.55
        return bool(wide and rest.sum() <= 0.35 * len(rest))

    def units(self, deviation: Floats) -> Floats:
        """(channel,): factors that bring each type's median `deviation` to 1. 0 for a flat one."""
        factors = np.zeros_like(deviation)
        for kind in np.unique(self._types):
            own = (self._types == kind) & (deviation > 0)
            if own.any():
                factors[own] = 1 / np.median(deviation[own])
        return factors


def extent(field: Floats) -> float:
    """The share of the channels that a field covers: (Σx²)² / (N Σx⁴)."""
    power = field**2
    return float(power.sum() ** 2 / (len(field) * (power**2).sum()))
