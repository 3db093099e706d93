"""The default detector: wavelet coefficients against a calm background, judged by a network."""

import math
from collections import deque
from collections.abc import Iterable

from processors.spikes.peaks.candidates import OPENING
from processors.spikes.peaks.judge import ONE, Peak, Peaks
from processors.spikes.scanner import Spike
from streamer.channels.description import Description
from streamer.chunk import Chunk

THRESHOLD = 7.0
ODDS = 2.5  # the network's log-odds at which the score is `THRESHOLD`
_SURE = 2.0  # log-odds beyond that, over which the score approaches the candidate's size


def score(peak: Peak) -> float:
    """By how many spreads a sure spike stands out. Doubt brings it to `THRESHOLD`, and below."""
    margin = (peak.odds - ODDS) / _SURE
    if margin < 0:
        return THRESHOLD * math.exp(margin / 4)
    return THRESHOLD * (max(peak.features.size, THRESHOLD + 1) / THRESHOLD) ** math.tanh(margin)


class WaveletDetector:
    """Gives the first convincing peak of each discharge, as soon as it is seen."""

    opening = OPENING

    def __init__(self, signal: Description, threshold: float | None) -> None:
        self.threshold = threshold or THRESHOLD
        self._peaks, self._one = Peaks(signal), ONE * signal.rate
        self.delay, self.unready = self._peaks.delay, self._peaks.unready
        self._recent: deque[tuple[int, float]] = deque(maxlen=8)
        self._waiting: deque[tuple[Peak, float]] = deque()
        self._last = -math.inf

    def process(self, chunk: Chunk) -> list[Spike]:
        return self._select(self._peaks.process(chunk))

    def cut(self) -> list[Spike]:
        return self._select(self._peaks.cut())

    def _select(self, blocks: Iterable[list[Peak]]) -> list[Spike]:
        for peaks in blocks:
            kept = []
            for peak in sorted(peaks, key=lambda peak: -peak.odds):
                # The user's threshold has no part in this, so that it only selects.
                own = score(peak)
                rivals = [other for at, other in self._recent if peak.sample < at + self._one]
                if max(rivals, default=0) < min(own, THRESHOLD):
                    self._recent.append((peak.sample, own))
                    kept.append((peak, own))
            for peak, own in sorted(kept, key=lambda pair: pair[0].sample):
                if own >= self.threshold and peak.sample > self._last + self._one / 4:
                    self._waiting.append((peak, own))
                    self._last = peak.sample
        return list(self._peaks.spikes(self._waiting))
