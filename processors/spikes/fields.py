"""What the places and types of the channels say about a transient's field."""

import math

import numpy as np
from numpy.typing import NDArray

from processors.spikes.ranks import ranked
from streamer.channels.description import Description
from streamer.channels.positions import place, standard_positions
from streamer.chunk import Floats, Mask, Picks
from streamer.kernels import kernel, part

Singles = NDArray[np.float32]

MEG, _IMPLANTED = ("mag", "grad", "meg"), ("seeg", "ecog", "dbs")
_NEAR = 0.045  # metres. Through the skull no cortical source shows at only one of two such sites.
_MANY = 24  # MEG channels
_FEWEST = 6  # electrodes with a place, for a field to have a shape
_NEIGHBOURS = 4
_CENTRE = np.array([0.0, 0.015, 0.04])
_LANDMARKS = ("Fp1", "Fp2", "F3", "F4", "F7", "F8", "Fz")
_LANDMARK_REACH = 0.035  # metres
MEASURES, _ON_SCALP = 32, 22  # of a field, and of its shape on the scalp among them


class Layout:
    """The channels, as far as they are known.

    Attributes
    ----------
    crowded
        (channel,): whether others are bound to see whatever brain source this one sees.
    """

    def __init__(self, signal: Description) -> None:
        types = np.array(signal.types)
        self._kinds = np.unique(types, return_inverse=True)[1].astype(np.intp)
        meg, implanted = np.isin(types, MEG), np.isin(types, _IMPLANTED)
        positions = place(signal.labels, signal.positions)
        # A bipolar pair has a place, but not the field of a site there.
        paired = np.array(["-" in label for label in signal.labels]) & (types == "eeg")
        positions[types != "eeg"] = np.nan
        self._placed = np.isfinite(positions[:, 0])
        self._positions = (positions - _CENTRE) / 0.1
        apart = np.nan_to_num(np.linalg.norm(positions[:, None] - positions, axis=2), nan=np.inf)
        self.crowded = ((apart < _NEAR).sum(axis=1) > 2) & ~paired
        self.crowded |= meg & (meg.sum() >= _MANY)
        self._traits = np.column_stack([meg, implanted, paired, self.crowded]).astype(float)
        self._nearest = np.argsort(apart, axis=1, kind="stable")[:, 1 : 1 + _NEIGHBOURS].copy()
        away = np.take_along_axis(apart, self._nearest, axis=1).sum(axis=1)
        self._spacing = np.minimum(away / _NEIGHBOURS, 0.15) / 0.1
        sites = np.array([standard_positions()[name] for name in _LANDMARKS])
        away = np.nan_to_num(np.linalg.norm(sites[:, None] - positions, axis=2), nan=np.inf)
        self._landmarks = (away < _LANDMARK_REACH) / (away + 0.003) ** 2
        self._slopes = np.nan_to_num(np.column_stack([self._positions, self._placed]))
        self._used, self._maps = b"", self._linear_maps(self._placed)

    def describe(self, plain: Floats, gain: Floats, facts: Floats) -> int:
        """`MEASURES` numbers that tell the brain's fields from those of eyes, heart and contacts.

        None depends on the sign of the field `plain` (channel,), or on left and right. `gain` is
        one over each channel's deviation, or 0 where it has no signal. Gives the largest channel.
        """
        shares = np.empty(len(plain))
        top = _shares(plain, gain, self._kinds, shares, facts[len(self._traits[0]) :])
        facts[: len(self._traits[0])] = self._traits[top]
        if self._placed[top]:
            if (used := (gain > 0) & self._placed).tobytes() != self._used:
                self._used, self._maps = used.tobytes(), self._linear_maps(used)
            scalp = facts[MEASURES - _ON_SCALP :]
            _on_scalp(
                shares, top, used, *self._maps, self._positions, self._nearest, self._spacing, scalp
            )
        return top

    def prominence(
        self, size: float, channel: int, gain: Floats, gains: Floats, facts: Floats
    ) -> None:
        """A `size` on a channel, over the background of each scale there, and then over that of a
        usual channel of the same type. `gains` is (scale, channel)."""
        _prominence(abs(size), channel, gain, gains, self._kinds, facts)

    def _linear_maps(self, used: Mask) -> tuple[Floats, Floats]:
        """From a field to its values at the landmarks; and to the plane that fits it best."""
        weights, slopes = self._landmarks * used, self._slopes * used[:, None]
        plane = np.linalg.solve(slopes.T @ slopes + 1e-3 * np.eye(4), slopes.T)
        return weights / np.maximum(weights.sum(axis=1), 1e-9)[:, None], np.ascontiguousarray(plane)


@part
def _alike(values: Floats, gain: Floats, kinds: Picks, kind: int, held: Singles) -> int:
    """Put into `held` the values of the channels of a kind that have a signal, and count them."""
    count = 0
    for c in range(kinds.size):
        held[count] = values[c]
        count += kinds[c] == kind and gain[c] > 0
    return count


@kernel
def _prominence(
    size: float, channel: int, gain: Floats, gains: Floats, kinds: Picks, facts: Floats
) -> None:
    held, scales = np.empty(kinds.size, np.float32), gains.shape[0]
    for s in range(scales):
        count = _alike(gains[s], gain, kinds, kinds[channel], held)
        facts[s] = math.log(size * gains[s, channel] + 1e-3)
        facts[scales + s] = math.log(size * ranked(held, count, count // 2) + 1e-3)


@kernel
def _shares(plain: Floats, gain: Floats, kinds: Picks, shares: Floats, facts: Floats) -> int:
    """The field as shares of its largest channel, with each type's median deviation made 1."""
    held, deviations = np.empty(kinds.size, np.float32), np.zeros(kinds.size)
    used, top, last = 0, 0, 0
    for c in range(kinds.size):
        deviations[c], shares[c] = 1 / gain[c] if gain[c] > 0 else 0.0, 0.0
        last = max(last, kinds[c])
    for kind in range(last + 1):
        count = _alike(deviations, gain, kinds, kind, held)
        unit = 2 / (ranked(held, count, count // 2) + ranked(held, count, (count - 1) // 2))
        used += count
        for c in range(kinds.size):
            if kinds[c] == kind and gain[c] > 0:
                # A noisy channel must not seem the largest by its noise alone.
                square = (plain[c] * gain[c]) * (plain[c] * gain[c])
                shares[c] = plain[c] * unit * square / (square + 2)
    for c in range(kinds.size):
        top = c if abs(shares[c]) > abs(shares[top]) else top
    largest, power, fourth, least = shares[top], 0.0, 0.0, 1.0
    for c in range(kinds.size):
        shares[c] = share = shares[c] / largest
        power, fourth = power + share * share, fourth + share * share * share * share
        held[c], least = abs(share), min(least, share)
    for i in range(3):  # the second, third and fifth largest
        facts[i] = ranked(held, held.size, held.size - 1 - (1 << i)) if 1 << i < held.size else 0.0
    facts[3], facts[4] = math.log(power * power / fourth), power * power / fourth / used
    facts[5] = least
    return top


@kernel
def _on_scalp(
    shares: Floats, top: int, used: Mask, landmarks: Floats, fit: Floats, positions: Floats,
    nearest: Picks, spacing: Floats, facts: Floats,
) -> None:  # fmt: skip
    facts[0], facts[1], facts[2] = 1.0, abs(positions[top, 0]), positions[top, 1]
    facts[3], facts[11], facts[12] = positions[top, 2], 1.0, 1.0
    for mark in range(len(_LANDMARKS)):
        # The first of each pair is on the side of the peak.
        own, seen = mark ^ 1 if positions[top, 0] > 0 and mark < 6 else mark, 0.0
        for c in range(shares.size):
            facts[4 + mark] += landmarks[own, c] * shares[c]
            seen += landmarks[own, c]
        if mark < 4 and not seen:
            facts[11 + mark // 2] = 0.0
    count, mean, plane = 0, 0.0, np.zeros(4)
    for c in range(shares.size):
        count, mean = count + used[c], mean + shares[c] * used[c]
        for term in range(4):
            plane[term] += fit[term, c] * shares[c]
    if count < _FEWEST:
        return
    near, around, most = 0, 0.0, -np.inf
    for other in nearest[top]:
        if used[other]:
            near, around, most = near + 1, around + shares[other], max(most, shares[other])
    # The field of a source far away, as the heart is, is nearly a plane.
    total, left, rough = 1e-9, 0.0, 0.0
    for c in range(shares.size):
        if used[c]:
            off, step = shares[c] - plane[3], shares[c]
            for axis in range(3):
                off -= positions[c, axis] * plane[axis]
            for other in nearest[c]:
                step -= shares[other] / nearest.shape[1]
            total += (shares[c] - mean / count) * (shares[c] - mean / count)
            left, rough = left + off * off, rough + step * step
    facts[13], facts[14], facts[15] = 1.0, around / max(near, 1), most if near else 0.0
    facts[16], facts[17], facts[21] = spacing[top], 1 - left / total, min(rough / total, 2.0)
    length = math.sqrt(plane[0] * plane[0] + plane[1] * plane[1] + plane[2] * plane[2])
    for axis in range(3):
        facts[18 + axis] = abs(plane[axis]) / (length + 1e-9)
