"""A test of whether two runs of windows differ, though each window resembles its neighbours."""

import math

import numpy as np
from scipy import special

from streamer.chunk import Floats
from streamer.result import Array

FEWEST = 4  # stretches on each side
_SHORTEST = 2.5  # windows' worth of signal in a stretch
_MOST = 16  # stretches: then neighbours are merged, so a long run's slow drifts count too


class Stretches:
    """The means of consecutive rows (measure, pair), in stretches so long as to be independent.

    `fresh` is the share of a window that the one before did not hold.
    """

    def __init__(self, fresh: float) -> None:
        self._length = math.ceil(_SHORTEST / fresh - 1e-6)
        self._closed: list[Array] = []  # (sum or count, measure, pair)
        self._open: Array | None = None
        self._rows = 0

    def add(self, row: Floats) -> bool:
        """Whether it ends a stretch. NaN is left out."""
        entry = np.array([np.nan_to_num(row), np.isfinite(row)], np.float32)
        self._open = entry if self._open is None else self._open + entry
        self._rows += 1
        if self._rows < self._length:
            return False
        self._closed.append(self._open)
        self._open, self._rows = None, 0
        if len(self._closed) == _MOST:
            halves = zip(self._closed[::2], self._closed[1::2], strict=True)
            self._closed, self._length = [a + b for a, b in halves], 2 * self._length
        return True

    def mean(self) -> tuple[Floats, Floats, Floats] | None:
        """The mean, its variance, and the number of stretches: NaN where those are too few."""
        if len(self._closed) < FEWEST:
            return None
        sums, counts = np.array(self._closed, float).swapaxes(0, 1)
        used = (counts > 0).sum(axis=0)
        used = np.where(used >= FEWEST, used, np.nan)
        means = sums / np.maximum(counts, 1)
        mean = means.sum(axis=0) / used
        return mean, ((means - mean) ** 2 * (counts > 0)).sum(axis=0) / (used * (used - 1)), used


def p_values(one: Stretches, other: Stretches, floor: Floats) -> Floats | None:
    """(pair,): Welch's test on each measure, and the least p times their number.

    No stretch is taken to vary by less than `floor` (measure, 1).
    """
    if not (first := one.mean()) or not (second := other.mean()):
        return None
    (a, a_error, m), (b, b_error, n) = first, second
    a_error, b_error = np.maximum(a_error, floor**2 / m), np.maximum(b_error, floor**2 / n)
    both = a_error + b_error
    freedom = both**2 / (a_error**2 / (m - 1) + b_error**2 / (n - 1))
    each = 2 * special.stdtr(freedom, -abs(a - b) / np.sqrt(both))
    return np.minimum(len(each) * each.min(axis=0), 1.0)
