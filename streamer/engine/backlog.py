"""What arrives while the steps are being set up."""

import threading
from collections import deque
from collections.abc import Iterator

from streamer.channels.description import Description
from streamer.chunk import Chunk, Gap, Piece, join
from streamer.errors import log
from streamer.lsl.chunking import Counts, Reader
from streamer.step import LONGEST_CHUNK

MOST_BYTES = 1 << 30
_CAUSE = "overrun: the steps took too long to set up"


class Backlog:
    """The pieces of one signal that wait for its engine. One thread puts, and another takes.

    `samples` counts those that wait. Past `MOST_BYTES` they make way for a gap, noted in `counts`.
    """

    def __init__(self, description: Description, reader: Reader, counts: Counts) -> None:
        self.description, self.reader, self._counts = description, reader, counts
        self.samples = 0
        self._pieces: deque[Piece] = deque()
        self._lock = threading.Lock()

    def put(self, piece: Piece) -> None:
        with self._lock:
            if not isinstance(piece, Chunk):
                self._pieces.append(piece)
            elif 8 * self.samples * len(self.description) < MOST_BYTES:
                self._pieces.append(piece)
                self.samples += len(piece)
            else:
                self._skip(piece)

    def take(self) -> Iterator[Piece]:
        """All that waits now. Chunks are joined, so that steps and subscribers catch up sooner."""
        with self._lock:
            pieces, self._pieces, self.samples = self._pieces, deque(), 0
        while pieces:
            if not isinstance(first := pieces.popleft(), Chunk):
                yield first
                continue
            chunks, limit = [first], first.start + LONGEST_CHUNK * self.description.rate
            while pieces and isinstance(following := pieces[0], Chunk) and following.stop <= limit:
                chunks.append(following)
                pieces.popleft()
            yield join(chunks)

    def _skip(self, chunk: Chunk) -> None:
        self._counts.overrun += len(chunk)
        last = self._pieces[-1]
        if isinstance(last, Gap) and last.cause == _CAUSE:
            self._pieces[-1] = last._replace(lost=last.lost + len(chunk))
            return
        if isinstance(last, Chunk):
            log.warning(
                "The steps take so long to set up that they miss the samples from %.0f s until "
                "then. A recording keeps those for `analyze`.",
                chunk.start / self.description.rate,
            )
        self._counts.gaps += 1
        self._pieces.append(Gap(chunk.start, len(chunk), _CAUSE))
