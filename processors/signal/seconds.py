"""Cutting a signal at whole seconds, for steps that renew a model as they go."""

from collections.abc import Iterator

from streamer.chunk import Chunk
from streamer.history import History


class Seconds:
    """The seconds count from the stream's first sample, so neither chunks nor gaps move them."""

    def __init__(self, rate: float, channels: int) -> None:
        self._length = max(2, round(rate))
        self._history = History(self._length, channels, rate)

    def split(self, chunk: Chunk) -> Iterator[tuple[Chunk, Chunk | None]]:
        """Each part of `chunk`, and the second that it completes, unless a gap lay in that."""
        if len(chunk) and chunk.start != self._history.stop:
            self._history.clear()
        while len(chunk):
            part = chunk.rows(0, self._length - chunk.start % self._length)
            chunk = chunk.rows(len(part), len(chunk))
            self._history.append(part)
            ends = part.stop % self._length == 0
            yield part, self._history.window(part.stop - self._length, part.stop) if ends else None
