"""Whether it is safe to act on a few channels."""

import numpy as np

from processors.quality.artefacts import Artefacts, with_witnesses
from processors.quality.monitor import Flag, Monitor
from streamer.channels.description import Description
from streamer.chunk import Chunk, Mask, Picks

_WILD = 400.0  # microvolts, which no slow wave reaches


class Watch:
    """For the channels `own`. An artefact holds for `guard` samples after its end.

    With `slow`, waves as slow and large as blinks are the signal, and only wild ones are artefacts.
    """

    def __init__(self, description: Description, own: Picks, guard: int, slow: bool) -> None:
        self._watched = with_witnesses(description, own)
        signal = description.pick(self._watched)
        self._monitor, self._artefacts = Monitor(signal), Artefacts(signal)
        self._own = np.arange(len(signal))[None] < len(own)
        self._guard, self._slow, self._last = guard, slow, -guard - 1

    def __call__(self, chunk: Chunk) -> Mask:
        """(sample,): whether an artefact, a fault or a gap is near."""
        clean, flags = self._monitor.push(chunk.pick(self._watched))
        spoilt = np.zeros(len(chunk), bool)
        if self._slow:
            flags = flags & ~np.uint8(Flag.SWING | Flag.SURGE)
            limits = _WILD * self._monitor.microvolt
            spoilt = ((abs(clean) > limits) & (limits > 0) & self._own).any(axis=1)
        spoilt |= self._artefacts.causes(flags, self._own) > 0
        index = np.arange(chunk.start, chunk.stop)
        last = np.maximum.accumulate(np.where(spoilt, index, self._last))
        self._last = int(last[-1])
        return index <= last + self._guard

    def cut(self) -> None:
        self._monitor.cut()
        self._artefacts.cut()
