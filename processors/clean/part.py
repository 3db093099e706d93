"""What the parts of the `clean` step share."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Mask, Picks

_STILL = 0.2  # seconds without a change, after which a channel is dead
_REMEMBERED = 32  # sets of dead channels


class Part:
    """Changes the columns `picks` of the signal, which are all that it is given.

    Attributes
    ----------
    said
        A sentence on what it does.
    """

    picks: Picks
    said: str

    def __call__(self, chunk: Chunk) -> Chunk:
        raise NotImplementedError

    def cut(self) -> Chunk | None:
        """Give what is held back."""
        return None


class Mixer(Part):
    """A part that mixes the channels, by a matrix that suits those that are alive at each sample.

    A channel is dead while it is marked bad, NaN or flat, so it spoils no other.
    """

    def __init__(self, description: Description, picks: Picks) -> None:
        self.picks, self.labels = picks, np.array(description.labels)[picks]
        self.marked = description.marked_bad()[picks]
        self._still = max(3, round(_STILL * description.rate))
        self._last: Floats | None = None
        self._changed = np.zeros(len(picks), np.int64)
        self._mixes: Callable[[bytes], Any] | None = None

    def mix(self, dead: Mask) -> tuple[Picks, Floats] | None:
        """The columns that it gives anew, and the matrix (channel, column); None to leave all."""
        raise NotImplementedError

    def __call__(self, chunk: Chunk) -> Chunk:
        if not len(chunk):
            return chunk
        if self._mixes is None:  # made here, since a copy of the step must not share it
            self._mixes = lru_cache(_REMEMBERED)(lambda key: self.mix(np.frombuffer(key, bool)))
        dead, data = self._dead(chunk), chunk.data.copy()
        bad = None if chunk.bad is None else chunk.bad.copy()
        starts = np.flatnonzero(np.append(True, (dead[1:] != dead[:-1]).any(axis=1)))
        for start, stop in zip(starts, [*starts[1:], len(chunk)], strict=True):
            if found := self._mixes(dead[start].tobytes()):
                data[start:stop, found[0]] = chunk.data[start:stop] @ found[1]
                if bad is not None:
                    bad[start:stop, found[0]] = False
        return Chunk(data, chunk.start, bad)

    def cut(self) -> None:
        self._last = None

    def _dead(self, chunk: Chunk) -> Mask:
        if self._last is None:
            self._last, self._changed[:] = chunk.data[0], chunk.start
        moved = chunk.data != np.vstack([self._last, chunk.data[:-1]])
        index = np.arange(chunk.start, chunk.stop)[:, None]
        changed = np.maximum.accumulate(np.where(moved, index, self._changed))
        self._last, self._changed = chunk.data[-1].copy(), changed[-1]
        return (index - changed >= self._still) | chunk.mask() | self.marked


def through_mne(info: Any, dead: Mask, change: Callable[[Any], Any]) -> Floats:
    """(channel, channel): the matrix of a linear `change` of an `mne.io.Raw`."""
    import mne

    with mne.use_log_level("error"):
        raw = mne.io.RawArray(np.eye(len(dead)), info.copy())
        raw.info["bads"] = [name for name, out in zip(raw.ch_names, dead, strict=True) if out]
        return np.ascontiguousarray(change(raw).get_data().T)
