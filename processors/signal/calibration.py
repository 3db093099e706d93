"""What steps share that can learn from a whole file."""

from collections.abc import Iterator

from streamer.chunk import Chunk
from streamer.errors import NeurotideError
from streamer.step import Context


def whole_file(context: Context) -> Iterator[Chunk]:
    """A pass over the signal, for `calibration = "all"`."""
    if context.recording is None:
        raise NeurotideError('`calibration = "all"` needs a file. On a stream, give seconds.')
    return context.recording()
