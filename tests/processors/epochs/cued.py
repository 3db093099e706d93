"""Feeding a recording with its markers, as a live sender might."""

import itertools

import mne
import numpy as np

from neurotide.pipeline import load
from sim.info import describe
from sinks.results.dataset import Collector
from streamer.chunk import Chunk, Gap, Marker
from streamer.engine.core import Engine


def marked(raw, markers):
    """`raw` with these (time, label) as annotations."""
    times, labels = zip(*markers, strict=True)
    return raw.set_annotations(mne.Annotations(times, 0.0, labels))


def feed(raw, pipeline, sizes=(100,), gap=None, late=(0.0,), markers=None):
    """Chunks of these sizes in turn, maybe without the samples (start, stop) of `gap`.

    Each marker follows its sample by the next of `late`, in seconds, or by a chunk more.
    """
    data, rate, collector = np.ascontiguousarray(raw.get_data().T), raw.info["sfreq"], Collector()
    if markers is None:
        markers = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    lags = itertools.cycle(late)
    queue = sorted((round((at + next(lags)) * rate), Marker(at, label)) for at, label in markers)
    engine = Engine(load(pipeline), describe(raw.info, "test"), [collector])
    sizes = itertools.cycle(sizes)
    for at, stop in [(0, len(data))] if gap is None else [(0, gap[0]), (gap[1], len(data))]:
        if at:
            engine.feed(Gap(gap[0], gap[1] - gap[0], "test"))
        while at < stop:
            chunk = Chunk(data[at : min(stop, at + min(next(sizes), int(rate)))], at)
            engine.feed(chunk)
            at = chunk.stop
            while queue and queue[0][0] < at:
                engine.feed([queue.pop(0)[1]])
    for _, marker in queue:
        engine.feed([marker])
    engine.finish()
    return collector.tree
