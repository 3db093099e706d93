"""What the network is shown of a candidate. None of it depends on units, sign or sampling rate."""

import math
from typing import NamedTuple

import numpy as np

from processors.spikes.fields import MEASURES, Layout
from processors.spikes.peaks.candidates import Candidate, Finder
from processors.spikes.peaks.past import Singles
from processors.spikes.peaks.repeats import BEST, courses, repeats
from processors.spikes.peaks.traces import (
    AFTER,
    BEFORE,
    CENTRE,
    EXCESS,
    LENGTH,
    OUTSIDE,
    TIMES,
    Indices,
    Tracer,
    filters,
)
from processors.spikes.transform import SCALES
from streamer.channels.description import Description
from streamer.chunk import Floats
from streamer.kernels import kernel

QUANTILES, SAMPLED = (0.25, 0.5, 0.8, 0.97), 40.0  # of usual sizes, from so many frames a second
COMPARED = ((1, 80.0), (3, 40.0))  # scales in which repeats are looked for, and frames a second
_FACTS = {
    "usual": 2 * len(QUANTILES) * len(SCALES),
    "spreads": 2 * len(SCALES),
    "field": MEASURES,
    "whitened": 5,
    "prominence": 2 * len(SCALES),
    "jumps": 5,
    **{f"repeats {scale}": BEST + 6 for scale, _ in COMPARED},
    "counts": 3,
}


class Features(NamedTuple):
    """`traces` (time, trace) and `facts` (fact,) for the network, and what a row needs.

    `weights` (channel, 2) make the whitened and the plain trace, both positive at the candidate.
    `size` is by how many spreads it stands out, and `channel` where it is largest.
    """

    traces: Singles
    facts: Singles
    weights: Floats
    size: float
    channel: int


class Describer:
    """Describes the candidates of one `finder`."""

    def __init__(self, signal: Description, finder: Finder) -> None:
        self._layout, self._electrodes = Layout(signal), finder.electrodes
        self._tracer, self._rate = Tracer(signal.rate), signal.rate
        self._frame_rate, self._ahead = finder.rate, finder.ahead
        self._frames = np.round(TIMES * finder.rate).astype(np.intp)
        self._stride = max(1, round(finder.rate / SAMPLED))
        ends = np.cumsum([0, *_FACTS.values()]).tolist()
        self._places = {name: slice(*ends[at : at + 2]) for at, name in enumerate(_FACTS)}
        self._count = ends[-1]

    def __call__(self, candidate: Candidate) -> Features | None:
        """None for a candidate at an end of the signal, or on channels that are all missing."""
        sample, scale, stretch, past, (start, own, stop), background, levels = candidate
        window, frame = stretch.around(sample, BEFORE, AFTER), past.frames(slice(own, own + 1))
        gain = background.gain[scale] * ~frame.missing[0]
        plain = frame.plain[0, scale].astype(float)
        deviations = plain * gain
        if window is None or not np.count_nonzero(deviations):
            return None
        facts, at, layout = np.zeros(self._count), self._places, self._layout
        field = background.completed(frame.recorded, frame.missing)[0, scale].astype(float)
        weights = np.empty((2, len(gain)))
        filters(
            field, background.pull(field, scale), background.diagonal[scale], deviations, gain,
            self._electrodes, layout.crowded, weights, facts[at["whitened"]],
        )  # fmt: skip
        sizes = np.empty((len(SCALES), 2, (stop - start) // self._stride + 1), np.float32)
        count, *units = courses(past.recorded, past.fit, start, stop, self._stride, weights, sizes)
        if not count:
            return None
        sizes[..., :count].sort()
        usual = np.empty((len(QUANTILES), len(SCALES), 2))
        _quantiles(sizes, count, *units, usual)
        shown = np.empty((LENGTH, OUTSIDE + 1), np.float32)
        height = self._tracer(window.data, weights, usual, shown, facts[at["jumps"]])
        ends = ((end - sample) / self._rate for end in (stretch.first, stretch.stop))
        size = _excess(past.sizes, *levels, self._frames, start, own, self._ahead, *ends, shown)
        facts[at["usual"]] = np.log(usual / height).ravel()
        facts[at["spreads"]] = np.log(levels.spread / levels.usual).ravel()
        channel = layout.describe(plain, gain, facts[at["field"]])
        layout.prominence(plain[channel], channel, gain, background.gain, facts[at["prominence"]])
        for compared, rate in COMPARED:
            stride = max(1, round(self._frame_rate / rate))
            repeats(
                past.plain[compared], background.gain[compared], start, own, stop, stride,
                self._frame_rate / stride, facts[at[f"repeats {compared}"]],
            )  # fmt: skip
        facts[at["counts"]] = math.log(np.count_nonzero(gain)), math.log(count / SAMPLED), scale
        return Features(np.arcsinh(shown), facts.astype(np.float32), weights.T, size, channel)


@kernel
def _quantiles(ordered: Singles, count: int, first: float, second: float, usual: Floats) -> None:
    for q in range(len(QUANTILES)):
        at = int(QUANTILES[q] * count)
        for s in range(ordered.shape[0]):
            usual[q, s, 0], usual[q, s, 1] = first * ordered[s, 0, at], second * ordered[s, 1, at]


@kernel
def _excess(
    sizes: Floats, usual: Floats, spread: Floats, frames: Indices, start: int, own: int,
    ahead: int, begins: float, ends: float, shown: Singles,
) -> float:  # fmt: skip
    """The last columns, for a signal that `begins` and `ends` then. Gives the candidate's size."""
    size, scales = -np.inf, sizes.shape[1]
    for i in range(LENGTH):
        shown[i, OUTSIDE] = TIMES[i] < begins or TIMES[i] >= ends
        column = min(max(own + frames[i], start), own + ahead)
        for kind in range(2):
            for s in range(scales):
                excess = (sizes[kind, s, column] - usual[kind, s, 0]) / spread[kind, s, 0]
                shown[i, EXCESS + kind * scales + s] = excess / 4 if frames[i] <= ahead else 0.0
                size = max(size, excess) if i == CENTRE else size
    return size
