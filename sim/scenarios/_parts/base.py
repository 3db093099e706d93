"""What every scenario is."""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

import mne
import numpy as np

from sim.info import describe
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Marker, Piece
from streamer.result import Result


class Truth(NamedTuple):
    """Something that the scenario put into the signal, in seconds from the first sample."""

    onset: float
    duration: float
    label: str


class Scenario:
    """An endless, seeded signal. A seed gives the same samples as a stream and as a file.

    Attributes
    ----------
    pipeline
        The preset that `neurotide demo` runs on it.
    known
        Settings of its steps, by their `use`, that are true of this simulation alone.
    info
        The channels.
    """

    pipeline: ClassVar[str]
    known: ClassVar[Mapping[str, Mapping[str, object]]] = {}
    info: mne.Info

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def blocks(self) -> Iterator[tuple[Floats, list[Truth]]]:
        """Consecutive samples (sample, channel) in SI units, with the events that begin in them."""
        raise NotImplementedError

    def respond(self, name: str, result: Result) -> None:
        """In the demo, take a result of the pipeline, as a subject sees the screen.

        It comes from another thread than `blocks`, and must not wait.
        """

    def description(self, name: str) -> Description:
        return describe(self.info, name)

    def pieces(self, size: int, duration: float | None = None) -> Iterator[Piece]:
        """The signal in chunks, with a marker at the onset of each event."""
        rate = self.info["sfreq"]
        start, stop = 0, math.inf if duration is None else round(duration * rate)
        for data, events in self.blocks():
            block = Chunk(data[: int(min(len(data), stop - start))], start)
            for at in range(0, len(block), size):
                chunk = block.rows(at, at + size)
                yield chunk
                if due := [e for e in events if round(e.onset * rate) < chunk.stop]:
                    events = [event for event in events if event not in due]
                    yield [Marker(event.onset, event.label) for event in due]
            start = block.stop
            if start >= stop:
                return

    def raw(self, duration: float) -> mne.io.RawArray:
        """The first `duration` seconds, with the truth as annotations."""
        count = max(1, round(duration * self.info["sfreq"]))
        data, truth, start = np.empty((len(self.info.ch_names), count)), [], 0
        for block, events in self.blocks():
            data[:, start : start + len(block)] = block[: count - start].T
            truth += [event for event in events if event.onset < duration]
            start += len(block)
            if start >= count:
                break
        raw = mne.io.RawArray(data, self.info.copy(), verbose="error")
        notes = mne.Annotations(*([event[i] for event in truth] for i in range(3)))
        return raw.set_annotations(notes, emit_warning=False)
