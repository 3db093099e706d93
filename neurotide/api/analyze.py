"""Running a pipeline on a recording, as fast as it goes."""

import operator
import os
from collections.abc import Callable, Sequence
from functools import partial

import mne
import xarray as xr

from neurotide import provenance
from neurotide.pipeline import Pipeline, load
from sim.files import read
from sim.recording import Recording
from sinks.results.dataset import Collector
from streamer.chunk import Chunk
from streamer.engine.core import Engine
from streamer.errors import NeurotideError
from streamer.sink import Sink
from streamer.step import LONGEST_CHUNK, AnyStep


def analyze(
    source: mne.io.BaseRaw | str | os.PathLike[str], pipeline: Pipeline, *, chunk: int | None = None
) -> xr.DataTree:
    """Run a pipeline on a recording. The numbers are those that a live run gives.

    Parameters
    ----------
    source
        A recording, which is left as it is, or the path of one.
    pipeline
        A preset's name, the path of a TOML file, or a list of steps such as `{"use": "bands"}`.
    chunk
        Feed this many samples at a time, up to a second's worth. It changes no result.

    Returns
    -------
    xarray.DataTree
        A group for each output, and the groups `markers` and `gaps`. `time` is seconds from the
        first sample.

    Raises
    ------
    NeurotideError
        If the file cannot be read, or the pipeline cannot run on it.
    """
    steps = load(pipeline)
    if not isinstance(source, mne.io.BaseRaw | str | os.PathLike):
        raise NeurotideError(
            f"`analyze` takes a path or an mne.io.Raw, not a {type(source).__name__}. Wrap an "
            "array in mne.io.RawArray."
        )
    collector = Collector()
    raw = source if isinstance(source, mne.io.BaseRaw) else read(source)
    run_through(Recording(raw), steps, collector, chunk)
    return collector.tree


def run_through(
    recording: Recording,
    steps: Sequence[AnyStep],
    sink: Sink,
    chunk: int | None = None,
    progress: Callable[[float], None] | None = None,
    isolate: bool = False,
) -> list[str]:
    """Feed a whole recording to the steps. `progress` is told the share that is done.

    With `isolate`, steps that raise are stopped, and listed in the answer.
    """
    longest = max(1, int(LONGEST_CHUNK * recording.description.rate))
    if chunk is not None and not (hasattr(chunk, "__index__") and chunk > 0):
        raise NeurotideError(f"`chunk` is {chunk!r}. Give a whole number of samples, 1 or more.")
    engine = Engine(
        steps,
        recording.description,
        [sink],
        about=provenance.about(recording.corrections),
        recording=partial(recording.pieces, longest),
        isolate=isolate,
    )
    try:
        for piece in recording.pieces(min(operator.index(chunk or longest), longest)):
            engine.feed(piece)
            sink.tend()
            if progress and isinstance(piece, Chunk):
                progress(piece.stop / recording.length)
    except BaseException:
        sink.abandon()
        raise
    engine.finish()
    return engine.failures
