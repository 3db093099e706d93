"""From candidates to one peak for each discharge."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from processors.spikes.fields import MEG
from processors.spikes.morphology import Morphology
from processors.spikes.peaks import network
from processors.spikes.peaks.candidates import LEAST, Candidate, Finder
from processors.spikes.peaks.features import Describer, Features
from processors.spikes.scanner import Spike, Stretch
from streamer.channels.description import Description
from streamer.chunk import Chunk

ONE = 0.2  # seconds. Peaks that lie closer belong to one discharge.
_RIVAL = 0.06  # seconds after a peak within which its own candidate lies
# The network has seen little MEG, and is less sure there. With these log-odds added, simulations
# that are full of artefacts give one false event in two minutes.
_IN_MEG = 1.5
_NUDGE = 0.008  # seconds by which a peak may move from the network's grid to the signal's


class Peak(NamedTuple):
    """A candidate as the network sees it: near `sample`, with the log-`odds` of a discharge."""

    sample: int
    odds: float
    features: Features
    stretch: Stretch


class Peaks:
    """Judges the candidates of a `Finder`, whose arguments it takes.

    Attributes
    ----------
    delay
        Seconds from a peak to the newest sample that is needed for it, at most.
    """

    def __init__(self, signal: Description, later: float = 0.0, least: float = LEAST) -> None:
        self._finder = finder = Finder(signal, later, least)
        self._describe, self._rate = Describer(signal, finder), signal.rate
        self._morphology = Morphology(signal.rate)
        self.delay = finder.scanner.wait(finder.ahead) - network.OFFSETS[0] + _NUDGE
        self._leeway = [_IN_MEG * (kind in MEG) for kind in signal.types]
        self._held: list[Peak] = []
        self._judge = network.Network(network.weights())

    def process(self, chunk: Chunk) -> Iterator[list[Peak]]:
        """The peaks that `chunk` completes, those that compete together."""
        return self._judged(self._finder.process(chunk))

    def cut(self) -> Iterator[list[Peak]]:
        yield from self._judged(self._finder.cut())
        held, self._held = self._held, []
        yield held

    def unready(self) -> str | None:
        return None if self._finder.ready else "It needs 4 s that are not flat."

    def spikes(self, waiting: deque[tuple[Peak, float]]) -> Iterator[Spike]:
        """Takes those peaks, each with its score, whose signal has come in whole."""
        morphology = self._morphology
        while waiting:
            peak, score = waiting[0]
            if peak.stretch.signal.stop <= peak.sample + morphology.after:
                return
            waiting.popleft()
            if (window := peak.stretch.around(peak.sample)) is not None:
                traces = morphology.without_hum(window.data @ peak.features.weights)
                traces /= traces.std(axis=0) + 1e-300
                traces *= morphology.sign(traces.sum(axis=1))
                row = morphology.measure(traces.sum(axis=1), morphology.before, _NUDGE)[0]
                width = morphology.measure(traces[:, 1], row)[1]
                yield Spike(window.start + row, score, peak.features.channel, width, window)

    def _judged(self, blocks: Iterable[list[Candidate]]) -> Iterator[list[Peak]]:
        """A slow wave before a spike may point at it. The spike's own candidate must compete."""
        rival = _RIVAL * self._rate
        for candidates in blocks:
            for candidate in candidates:
                if (features := self._describe(candidate)) is not None:
                    odds, offset = self._judge(features.traces, features.facts)
                    odds += self._leeway[features.channel]
                    sample = candidate.sample + round(offset * self._rate)
                    self._held.append(Peak(sample, odds, features, candidate.stretch))
            if self._held and min(p.sample for p in self._held) + rival < self._finder.searched:
                held, self._held = self._held, []
                yield held


def rehearse() -> None:
    """Judge some noise, which calls every kernel."""
    labels, rate = ("C3", "Cz", "C4"), 100
    peaks = Peaks(Description("noise", rate, labels, ("eeg",) * 3, ("V",) * 3), least=1.0)
    for at, data in enumerate(np.random.default_rng(0).normal(size=(7, rate, 3))):
        list(peaks.process(Chunk(data, at * rate)))
