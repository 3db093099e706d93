"""A signal between its samples."""

import math

import numpy as np
from numba import njit

from streamer.chunk import Floats, Picks

_STEPS = 1024  # entries of the table for each period
_BETA = 6.8  # of the Kaiser window: 65 dB


class Interpolator:
    """A windowed sinc for outputs that lie `ratio` input samples apart.

    `half_width` is in periods of the lower of the two rates, and `cutoff` is a share of that rate.
    The columns `triggers` are not filtered: each output takes the largest code since the one
    before, or the one that dips below a line that rests high, so no pulse is lost. An output needs
    `reach` samples on either side.
    """

    def __init__(self, ratio: float, half_width: int, cutoff: float, triggers: Picks) -> None:
        self._ratio, self._stretch, self._triggers = ratio, max(1.0, ratio), triggers
        self.reach = math.ceil(half_width * self._stretch)
        periods = np.linspace(0, half_width, half_width * _STEPS + 1)
        # Less 1, so that a tap at the very edge counts for nothing.
        window = np.i0(_BETA * np.sqrt(1 - (periods / half_width) ** 2)) - 1
        self._table = np.sinc(2 * cutoff * periods) * window
        self(np.zeros((1, 1)), np.zeros(0))  # compiles

    def __call__(self, data: Floats, places: Floats) -> Floats:
        """`data` (sample, channel) at rising fractional rows. Past its ends it stays constant."""
        out = _convolve(np.ascontiguousarray(data), places, self._table, self._stretch)
        if len(self._triggers) and len(places):
            lasts = np.clip(np.floor(places + 1e-6).astype(int), 0, len(data) - 1)
            firsts = np.clip(np.floor(places - self._ratio + 1e-6).astype(int) + 1, 0, lasts)
            codes = data[: lasts[-1] + 1, self._triggers]
            highest, lowest = (f.reduceat(codes, firsts, axis=0) for f in (np.maximum, np.minimum))
            dips = (highest == codes[np.maximum(firsts - 1, 0)]) & (lowest > 0)
            out[:, self._triggers] = np.where(dips, lowest, highest)
        return out


@njit(cache=True, nogil=True)
def _convolve(data: Floats, places: Floats, table: Floats, stretch: float) -> Floats:
    out = np.zeros((len(places), data.shape[1]))
    reach = (len(table) - 1) / _STEPS * stretch
    for row, place in enumerate(places):
        total, y = 0.0, out[row]
        for i in range(math.floor(place - reach) + 1, math.ceil(place + reach)):
            entry = min(abs(i - place) / stretch * _STEPS, len(table) - 1.000001)
            below = int(entry)
            weight = table[below] + (entry - below) * (table[below + 1] - table[below])
            total += weight
            x = data[min(max(i, 0), len(data) - 1)]
            for c in range(len(y)):
                y[c] += weight * x[c]
        y /= total  # an offset then passes exactly, at every phase
    return out
