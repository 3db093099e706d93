"""The `resample` step."""

import math
from dataclasses import MISSING, dataclass, replace

import numpy as np

from streamer.channels.description import Description
from streamer.chunk import Chunk, join
from streamer.clock.interpolation import Interpolator
from streamer.errors import NeurotideError
from streamer.step import Context, Positive, SignalStep, setting

# A Kaiser-windowed sinc, in periods of the lower rate: flat to 0.4 of that rate, and 65 dB down
# from its Nyquist frequency on.
_HALF_WIDTH, _CUTOFF = 22, 0.45
_MOST_RATIO = 1000.0


@dataclass(kw_only=True)
class Resample(SignalStep):
    """Changes the rate of all channels, by any ratio and with no shift in time.

    Output sample m lies m / `rate` seconds after the stream's first sample. Trigger channels are
    not filtered: each output takes the largest code since the one before, so no pulse is lost.
    """

    use = "resample"
    rate: Positive = setting(MISSING, "The new sampling rate.", unit="Hz")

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
        triggers = np.flatnonzero(np.array(description.types) == "stim")
        self._interpolate = Interpolator(self._ratio, _HALF_WIDTH, _CUTOFF, triggers)
        self._reach = self._interpolate.reach
        self._held: Chunk | None = None
        self._next = 0
        self.delay = 0.0 if self._ratio == 1 else self._reach / description.rate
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
        data = self._interpolate(held.data, places)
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
