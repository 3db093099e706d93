"""Faults on demand, for testing an experiment before a subject sits in it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from streamer.chunk import Chunk, Mask
from streamer.errors import NeurotideError, suggest

_USUAL = {
    "dropout": 0.2, "nan": 12, "restart": 2.0, "jitter": 0.002, "drift": 50.0, "lumps": 0.5,
    "every": 10.0,
}  # fmt: skip


@dataclass(frozen=True)
class Faults:
    """Zero is no fault. Those that recur come once in `every` seconds, at different moments.

    Attributes
    ----------
    dropout
        Seconds of samples that are not sent, from `every` on.
    nan
        Samples of the first channel that are NaN, a quarter of the way through each period.
    restart
        Seconds for which the outlets close, half-way through each period. The signal runs on.
    jitter
        Standard deviation of the error in each stamp, in seconds.
    drift
        Parts in a million by which the amplifier's clock is fast.
    lumps
        Seconds of samples that are sent at once.
    """

    dropout: float = 0.0
    nan: float = 0.0
    restart: float = 0.0
    jitter: float = 0.0
    drift: float = 0.0
    lumps: float = 0.0
    every: float = 10.0

    @classmethod
    def parse(cls, words: Sequence[str]) -> Self:
        """From words such as `dropout` or `jitter=0.005`."""
        values = {}
        for word in (part.strip() for text in words for part in text.split(",")):
            kind, given, number = word.casefold().partition("=")
            if kind not in _USUAL:
                hint = suggest(kind, [field.name for field in fields(cls)])
                raise NeurotideError(f"--fault names '{kind}'. {hint}")
            try:
                values[kind] = float(number) if given else _USUAL[kind]
            except ValueError:
                values[kind] = math.nan
            if not (-5e5 * (kind == "drift") < values[kind] < 1e7):
                raise NeurotideError(
                    f"--fault {word} needs a number above zero, as in {kind}={_USUAL[kind]:g}."
                )
        faults = cls(**values)
        if max(faults.dropout, faults.restart) > faults.every / 2:
            least = 2 * max(faults.dropout, faults.restart)
            raise NeurotideError(
                f"The faults would run into each other. Add --fault every={least:g}."
            )
        return faults

    def damage(self, chunk: Chunk, rate: float) -> Iterator[Chunk | None]:
        """What is sent of a chunk. None stands for samples during which the outlets are closed."""
        if not (self.dropout or self.nan or self.restart):
            yield chunk
            return
        index, period = np.arange(chunk.start, chunk.stop), max(4, round(self.every * rate))

        def during(share: float, samples: float) -> Mask:
            first = round(share * period)
            return (index >= first) & ((index - first) % period < round(samples))

        data = chunk.data.copy()
        data[during(0.25, self.nan), 0] = np.nan
        fate = np.where(during(0.5, self.restart * rate), 2, during(1.0, self.dropout * rate))
        edges = [0, *(np.flatnonzero(np.diff(fate)) + 1).tolist(), len(fate)]
        for first, last in itertools.pairwise(edges):
            if fate[first] != 1:
                yield None if fate[first] else Chunk(data[first:last], chunk.start + first)
