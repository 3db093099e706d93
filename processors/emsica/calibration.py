"""The samples that a fit rests on: whole seconds, without the bad ones."""

import math
from typing import NamedTuple

import numpy as np

from streamer.chunk import Chunk, Floats, Mask

SAMPLES_EACH = 100  # that a component needs
_FASTEST = 500.0  # Hz. The likelihood ignores the order of samples, so skipping some is harmless.
_MOST_SAMPLES = 120_000
# Times the median second. Blinks stay well under both, as they must to become a component.
_PEAK, _SPREAD = 15.0, 6.0
_STILL = 1e-3


class Clean(NamedTuple):
    """`blocks` (second, sample, channel), the `lost` channels, and the share of seconds kept."""

    blocks: Floats
    lost: Mask
    share: float


class Calibration:
    """Gathers blocks of one second. A long recording is thinned evenly, which bounds memory."""

    def __init__(self, rate: float, types: tuple[str, ...]) -> None:
        self._length, self._skip = max(1, round(rate)), max(1, int(rate / _FASTEST))
        self._rate, self._types = rate, np.array(types)
        self._size = math.ceil(self._length / self._skip)
        self._blocks: list[tuple[Floats, Mask]] = []
        self._every, self._whole, self._filled, self._next = 1, 0, 0, 0
        self._data = np.empty((self._length, len(types)))
        self._bad = np.zeros(len(types), bool)

    def most_components(self, samples: int) -> int:
        """How many components this many samples of clean signal can bear."""
        return samples // self._length * self._size // SAMPLES_EACH

    def seconds_for(self, components: int, share: float = 1.0) -> int:
        """How long a calibration these components need, if `share` of it is clean."""
        blocks = math.ceil(components * SAMPLES_EACH / self._size / share)
        return math.ceil(blocks * self._length / self._rate)

    def add(self, chunk: Chunk) -> None:
        """A chunk that does not follow the last one drops the unfinished second."""
        if not len(chunk):
            return
        if chunk.start != self._next:
            self._filled, self._bad[:] = 0, False
        self._next = chunk.stop
        while len(chunk):
            part = chunk.rows(0, self._length - self._filled)
            chunk = chunk.rows(len(part), len(chunk))
            self._data[self._filled : self._filled + len(part)] = part.data
            self._filled += len(part)
            if part.bad is not None:
                self._bad |= part.bad.any(axis=0)
            if self._filled == self._length:
                self._keep()

    def clean(self) -> Clean:
        """Leave out channels that are mostly bad, then seconds that are bad, flat or extreme."""
        if not self._blocks:
            nothing = np.empty((0, self._size, len(self._types)))
            return Clean(nothing, np.zeros(len(self._types), bool), 0.0)
        bad = np.array([channels for _, channels in self._blocks])
        lost = bad.mean(axis=0) > 0.5
        good = ~bad[:, ~lost].any(axis=1) & (not lost.all())
        peaks = np.array([np.abs(data - data.mean(axis=0)).max(axis=0) for data, _ in self._blocks])
        powers = np.array([data.var(axis=0) for data, _ in self._blocks])
        for kind in np.unique(self._types[~lost]):
            own = (self._types == kind) & ~lost
            peak, spread = peaks[:, own].max(axis=1), np.sqrt(powers[:, own].mean(axis=1))
            good &= spread > _STILL * np.quantile(spread, 0.75)
            if good.any():
                usual_peak, usual_spread = np.median(peak[good]), np.median(spread[good])
                good &= (peak <= _PEAK * usual_peak) & (spread <= _SPREAD * usual_spread)
        kept = [self._blocks[second][0] for second in np.flatnonzero(good)]
        blocks = np.array(kept).reshape(len(kept), self._size, len(lost))
        blocks[:, :, lost] = 0
        return Clean(blocks, lost, float(good.mean()))

    def _keep(self) -> None:
        if self._whole % self._every == 0:
            self._blocks.append((self._data[:: self._skip].copy(), self._bad.copy()))
            if len(self._blocks) * self._size > _MOST_SAMPLES:
                self._blocks, self._every = self._blocks[::2], 2 * self._every
        self._whole += 1
        self._filled, self._bad[:] = 0, False
