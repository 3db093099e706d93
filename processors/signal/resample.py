"""The `resample` step."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numba import njit

from streamer.chunk import Chunk, Floats, join
from streamer.description import Description
from streamer.errors import NeurotideError
from streamer.step import Context, Positive, SignalStep

# A Kaiser-windowed sinc, in periods of the lower rate: flat to 0.4 of that rate, and 65 dB down
# from its Nyquist frequency on.
_HALF_WIDTH, _CUTOFF, _BETA = 22, 0.45, 6.8
_STEPS = 1024  # entries of the table for each period
_MOST_RATIO = 1000.0


@dataclass(kw_only=True)
class Resample(SignalStep):
    """Changes the rate of all channels, by any ratio and with no shift in time.

    Output sample m lies m / `rate` seconds after the stream's first sample. Trigger channels are
    not filtered: each output takes the largest code since the one before, so no pulse is lost.
    """

    use = "resample"
    rate: Positive

    def setup(self, context: Context) -> Description:
        description = context.description
        if self.channels is not None:
            raise NeurotideError("All channels share one rate. Use a `pick` step for `channels`.")
        self._ratio = description.rate / self.rate
        if not 1 / _MOST_RATIO <= self._ratio <= _MOST_RATIO:
            raise NeurotideError(
                f"`rate` is {self.rate:g} Hz, and the signal has {description.rate:g}. Stay within "
                f"a factor of {_MOST_RATIO:g}."
            )
        self._stretch = max(1.0, self._ratio)
        self._reach = math.ceil(_HALF_WIDTH * self._stretch)
        periods = np.linspace(0, _HALF_WIDTH, _HALF_WIDTH * _STEPS + 1)
        # Less 1, so that a tap at the very edge counts for nothing.
        window = np.i0(_BETA * np.sqrt(1 - (periods / _HALF_WIDTH) ** 2)) - 1
        self._table = np.sinc(2 * _CUTOFF * periods) * window
        self._triggers = np.flatnonzero(np.array(description.types) == "stim")
        self._held: Chunk | None = None
        self._next = 0
        self.delay = 0.0 if self._ratio == 1 else self._reach / description.rate
        _interpolate(np.zeros((1, 1)), np.zeros(0), self._table, self._stretch)  # compiles
        return replace(description, rate=self.rate)

    def process(self, chunk: Chunk) -> Chunk:
        if self._ratio == 1:
            return chunk
        if not len(chunk):
            return Chunk(chunk.data, self._next)
        if self._held is None:
            self._next = self._first_from(chunk.start)
        self._held = chunk if self._held is None else join([self._held, chunk])
        return self._give(self._held, self._first_from(chunk.stop - self._reach))

    def cut(self) -> Chunk | None:
        if self._held is None:
            return None
        rest = self._give(self._held, self._first_from(self._held.stop))
        self._held = None
        return rest

    def _first_from(self, index: int) -> int:
        """The first output at or after an input sample."""
        return math.ceil(index / self._ratio - 1e-9)

    def _give(self, held: Chunk, stop: int) -> Chunk:
        start, stop = self._next, max(stop, self._next)
        places = np.arange(start, stop) * self._ratio - held.start
        data = _interpolate(np.ascontiguousarray(held.data), places, self._table, self._stretch)
        if len(self._triggers) and stop > start:
            lasts = np.floor(places + 1e-6).astype(int)
            firsts = np.clip(np.floor(places - self._ratio + 1e-6).astype(int) + 1, 0, lasts)
            codes = held.data[: lasts[-1] + 1, self._triggers]
            data[:, self._triggers] = np.maximum.reduceat(codes, firsts, axis=0)
        bad = None
        if held.bad is not None and held.bad.any():
            counts = np.pad(np.cumsum(held.bad, axis=0), ((1, 0), (0, 0)))
            nearest = np.floor(places + 1e-6).astype(int)
            low = np.clip(nearest - self._reach + 1, 0, len(held))
            bad = counts[np.clip(nearest + self._reach + 1, 0, len(held))] > counts[low]
        self._next = stop
        needed = math.floor(stop * self._ratio) - self._reach - 1 - held.start
        self._held = held.rows(min(max(0, needed), len(held) - 1), len(held))
        return Chunk(data, start, bad)


@njit(cache=True, nogil=True)
def _interpolate(data: Floats, places: Floats, table: Floats, stretch: float) -> Floats:
    """`data` at fractional rows. Past its ends it counts as constant."""
    out = np.zeros((len(places), data.shape[1]))
    for row, place in enumerate(places):
        total, y = 0.0, out[row]
        reach = _HALF_WIDTH * stretch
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
