"""One row for each discharge in the stretches that SpikeNet flags."""

import math
from collections import deque
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy.special import expit, logit

from processors.spikes.peaks.candidates import OPENING
from processors.spikes.peaks.judge import ONE, Peak, Peaks
from processors.spikes.scanner import Spike
from processors.spikes.spikenet.probability import Probability
from processors.spikes.wavelet import ODDS
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats

THRESHOLD = 0.43  # the paper's
_WITHIN = 0.25  # seconds from a peak to the middle of the windows whose probability is its own
_LONE = 0.75  # seconds on each side in which a doubtful peak must be the best
_LEAST = 2.5  # spreads. So low that every flagged stretch has a candidate.
_SAY = 2.0  # log-odds by which the default network may move that probability
_KEEP = 30.0  # seconds of probabilities


class SpikeNetDetector:
    """SpikeNet says whether there is a discharge, and the default detector's candidates say where.

    SpikeNet's second of signal holds several peaks. So the default network's verdict on each is
    added to SpikeNet's log-odds, within bounds, to give its score.

    A flagged peak gets a row if it is the best of its discharge, and either more likely than not
    to be one, or the best in its part of the stretch.
    """

    opening = OPENING

    def __init__(self, signal: Description, threshold: float | None, weights: Path) -> None:
        self.threshold, self._rate = threshold or THRESHOLD, signal.rate
        self._probability = Probability(signal, weights)
        self.delay = self._probability.delay + _WITHIN + _LONE
        self._peaks = Peaks(signal, later=self.delay, least=_LEAST)
        self.unready = self._peaks.unready
        self._times = self._values = np.empty(0)
        self._seen: list[Peak] = []
        self._decided = -math.inf  # the sample up to which peaks have had their turn
        self._waiting: deque[tuple[Peak, float]] = deque()

    def process(self, chunk: Chunk) -> list[Spike]:
        self._take(*self._probability.process(chunk), self._peaks.process(chunk))
        return self._select(chunk.stop - self.delay * self._rate) if len(chunk) else []

    def cut(self) -> list[Spike]:
        self._take(*self._probability.cut(), self._peaks.cut())
        return self._select(math.inf)

    def _take(self, times: Floats, values: Floats, blocks: Iterable[list[Peak]]) -> None:
        if len(times):
            recent = self._times > times[0] - _KEEP
            self._times = np.append(self._times[recent], times)
            self._values = np.append(self._values[recent], values)
        self._seen += [peak for peaks in blocks for peak in peaks]

    def _score(self, peak: Peak) -> float:
        near = np.abs(self._times - peak.sample / self._rate) <= _WITHIN
        say = min(max(peak.odds - ODDS, -_SAY), _SAY)
        return float(expit(logit(self._values[near].max(initial=0)) + say))

    def _select(self, until: float) -> list[Spike]:
        due = [peak for peak in self._seen if self._decided < peak.sample <= until]
        for peak in sorted(due, key=lambda peak: peak.sample):
            self._decided = peak.sample
            if (score := self._score(peak)) < self.threshold:
                continue
            reach = (ONE if peak.odds > 0 else _LONE) * self._rate
            if not any(
                other.odds > peak.odds
                and abs(other.sample - peak.sample) < reach
                and self._score(other) >= self.threshold
                for other in self._seen
            ):
                self._waiting.append((peak, score))
        if due:
            self._seen = [p for p in self._seen if p.sample > self._decided - _LONE * self._rate]
        return list(self._peaks.spikes(self._waiting))
