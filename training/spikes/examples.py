"""The candidates that the detector itself finds in scenes, with what is true of each."""

import numpy as np

from processors.spikes.peaks.candidates import Finder
from processors.spikes.peaks.features import Describer
from processors.spikes.peaks.network import OFFSETS
from streamer.chunk import Chunk
from training.spikes.scenes import scene

_HARD = 5000  # the first seed of the hard scenes
_OWN = 0.21  # seconds around a discharge in which a candidate is never called wrong


def candidates(signal, data):
    """(seconds, features) for each candidate in `data` (sample, channel)."""
    finder, size = Finder(signal), int(signal.rate)
    describe = Describer(signal, finder)
    runs = [finder.process(Chunk(data[at : at + size], at)) for at in range(0, len(data), size)]
    for run in (*runs, finder.cut()):
        for found in run:
            for candidate in found:
                if (features := describe(candidate)) is not None:
                    yield candidate.sample / signal.rate, features


def examples(seed):
    """`offset` is the seconds from a candidate to its discharge's peak, and NaN if it has none."""
    made, rows = scene(seed, hard=seed >= _HARD), []
    for time, features in candidates(made.signal, made.data):
        offset = min(made.times - time, key=abs, default=np.inf)
        if OFFSETS[0] - 0.004 <= offset <= OFFSETS[-1] + 0.004:
            rows.append((features.traces, features.facts, offset))
        elif abs(offset) > _OWN and (not made.partial or -0.45 < offset < 0):
            rows.append((features.traces, features.facts, np.nan))
    if not rows:
        return None
    traces, facts, offsets = map(np.array, zip(*rows, strict=True))
    kinds, seeds = np.full(len(rows), made.kind), np.full(len(rows), seed)
    return {
        "traces": traces.astype(np.float16),
        "facts": facts,
        "offset": offsets,
        "kind": kinds,
        "seed": seeds,
    }
