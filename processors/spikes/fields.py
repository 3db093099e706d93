"""What the places and types of the channels say about a transient's field."""

import numpy as np

from streamer.channels.description import Description
from streamer.channels.positions import place, standard_positions
from streamer.chunk import Floats

MEG, _IMPLANTED = ("mag", "grad", "meg"), ("seeg", "ecog", "dbs")
_NEAR = 0.045  # metres. Through the skull no cortical source shows at only one of two such sites.
_MANY = 24  # MEG channels
_FEWEST = 6  # electrodes with a place, for a field to have a shape
_NEIGHBOURS = 4
_CENTRE = np.array([0.0, 0.015, 0.04])
_LANDMARKS = ("Fp1", "Fp2", "F3", "F4", "F7", "F8", "Fz")
_LANDMARK_REACH = 0.035  # metres
_MEASURES = 22  # of a field's shape on the scalp


class Layout:
    """The channels, as far as they are known.

    Attributes
    ----------
    crowded
        (channel,): whether others are bound to see whatever brain source this one sees.
    """

    def __init__(self, signal: Description) -> None:
        types = np.array(signal.types)
        self._kinds = [types == kind for kind in np.unique(types)]
        self._meg, self._implanted = np.isin(types, MEG), np.isin(types, _IMPLANTED)
        positions = place(signal.labels, signal.positions)
        # A bipolar pair has a place, but not the field of a site there.
        self._paired = np.array(["-" in label for label in signal.labels]) & (types == "eeg")
        positions[types != "eeg"] = np.nan
        self._placed = np.isfinite(positions[:, 0])
        self._positions = (positions - _CENTRE) / 0.1
        self._apart = np.nan_to_num(
            np.linalg.norm(positions[:, None] - positions, axis=2), nan=np.inf
        )
        self.crowded = ((self._apart < _NEAR).sum(axis=1) > 2) & ~self._paired
        self.crowded |= self._meg & (self._meg.sum() >= _MANY)
        self._nearest = np.argsort(self._apart, axis=1, kind="stable")[:, 1 : 1 + _NEIGHBOURS]
        sites = np.array([standard_positions()[name] for name in _LANDMARKS])
        away = np.nan_to_num(np.linalg.norm(sites[:, None] - positions, axis=2), nan=np.inf)
        self._landmarks = (away < _LANDMARK_REACH) / (away + 0.003) ** 2
        self._slopes = np.nan_to_num(np.column_stack([self._positions, self._placed]))

    def units(self, deviation: Floats) -> Floats:
        """(channel,): factors that bring each type's median `deviation` to 1. 0 for a flat one."""
        factors = np.zeros_like(deviation)
        for kind in self._kinds:
            own = kind & (deviation > 0)
            if count := own.sum():
                ordered = np.sort(deviation[own])
                factors[own] = 2 / (ordered[count // 2] + ordered[(count - 1) // 2])
        return factors

    def describe(self, field: Floats, used: Floats) -> list[float]:
        """Numbers that tell the brain's fields from those of the eyes, the heart and a contact.

        None depends on the sign of `field` (channel,), or on left and right. `used` is 0 for a
        channel that has no signal, and else 1.
        """
        top = int(np.abs(field).argmax())
        shares = field / field[top]
        power = np.sort(shares**2)[::-1]
        rivals = np.sqrt(power.take((1, 2, 4), mode="clip")) * (np.array((1, 2, 4)) < len(power))
        spread = power.sum() ** 2 / (power**2).sum()
        kind = self._meg[top], self._implanted[top], self._paired[top], self.crowded[top]
        general = [*kind, *rivals, np.log(spread), spread / used.sum(), shares.min()]
        if not self._placed[top]:
            return [*general, *np.zeros(_MEASURES)]
        return [*general, *self._on_scalp(shares, top, used * self._placed)]

    def _on_scalp(self, shares: Floats, top: int, used: Floats) -> list[float]:
        x, y, z = self._positions[top]
        weights = self._landmarks * used
        seen = weights.sum(axis=1)
        at = weights @ shares / np.maximum(seen, 1e-9)
        if x > 0:  # so that the first of each pair is on the side of the peak
            at = at[[1, 0, 3, 2, 5, 4, 6]]
        where = [1.0, abs(x), y, z, *at, float(seen[:2].all()), float(seen[2:4].all())]
        if used.sum() < _FEWEST:
            return [*where, *np.zeros(_MEASURES - len(where))]
        near = self._nearest[top]
        around = shares[near][used[near] > 0]
        around = around if len(around) else np.zeros(1)
        spacing = min(self._apart[top, near].mean(), 0.15) / 0.1
        # The field of a source far away, as the heart is, is nearly a plane.
        slopes, values = self._slopes * used[:, None], shares * used
        plane = np.linalg.solve(slopes.T @ slopes + 1e-3 * np.eye(4), slopes.T @ values)
        total = np.square(values - values.sum() / used.sum() * used).sum() + 1e-9
        flatness = 1 - np.square(values - slopes @ plane).sum() / total
        slope = np.abs(plane[:3]) / (np.linalg.norm(plane[:3]) + 1e-9)
        rough = np.square((shares - shares[self._nearest].mean(axis=1)) * used).sum() / total
        return [*where, 1.0, around.mean(), around.max(), spacing, flatness, *slope, min(rough, 2)]
