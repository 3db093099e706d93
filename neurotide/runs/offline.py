"""Running steps on a recording, as fast as it goes."""

import operator
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from neurotide import provenance
from streamer.chunk import Chunk
from streamer.engine.core import Engine
from streamer.errors import NeurotideError
from streamer.sink import Sink
from streamer.step import LONGEST_CHUNK, AnyStep

if TYPE_CHECKING:
    from sim.recording import Recording

_LONG = 2e7  # values in a recording
_CORES = 4  # two are filled by the threads of BLAS and `fns`, and workers then gain nothing


def run_through(
    recording: "Recording",
    steps: Sequence[AnyStep],
    sink: Sink,
    chunk: int | None = None,
    progress: Callable[[float], None] | None = None,
    isolate: bool = False,
    alone: bool = True,
) -> list[str]:
    """Feed a whole recording to the steps. `progress` is told the share that is done.

    With `isolate`, steps that raise are stopped, and listed in the answer. If it has the machine
    `alone`, and the work is worth their start, heavy steps get processes.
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
        marker_delay=recording.marker_delay,
        parallel=alone and _is_worth_processes(recording, steps),
    )
    engine.begin_at(recording.ready)
    try:
        for piece in recording.pieces(min(operator.index(chunk or longest), longest)):
            engine.feed(piece)
            sink.tend()
            if progress and isinstance(piece, Chunk):
                progress(piece.stop / recording.length)
    except BaseException:
        engine.abandon()
        sink.abandon()
        raise
    engine.finish()
    return engine.failures


def _is_worth_processes(recording: "Recording", steps: Sequence[AnyStep]) -> bool:
    several = (os.cpu_count() or 1) >= _CORES and sum(step.heavy for step in steps) > 1
    return several and recording.length * len(recording.description) >= _LONG
