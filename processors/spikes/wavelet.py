"""The default detector: wavelet coefficients against a running background, then morphology."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from processors.spikes.background import Background
from processors.spikes.fields import Layout, extent
from processors.spikes.morphology import beats, likeness
from processors.spikes.scanner import APART, Block, Scanner, Spike, is_echo
from processors.spikes.transform import SCALES
from streamer.chunk import Chunk, Floats, Mask
from streamer.description import Description
from streamer.history import History

THRESHOLD = 7.0
_KEEP, _LOOK_BACK = 5.0, 0.55  # seconds
_SUSPECT = 0.6  # of the threshold. A weaker spike is not reported, but is no background either.
_TRUST = np.array([0.75, 1.0, 1.0])  # of each scale. Muscle gives the finest a long tail.
_BROAD = 0.2  # of the channels. The heart is far away, so its field covers more.


class WaveletDetector:
    """Finds transients that stand out in space and time, and keeps those shaped like spikes."""

    def __init__(self, signal: Description, threshold: float | None) -> None:
        self.threshold = threshold or THRESHOLD
        self.scanner = Scanner(signal.rate, len(signal), SCALES)
        self._rate = rate = self.scanner.transform.rate
        self._layout = Layout(signal)
        self._background = Background(len(SCALES), len(signal), rate)
        self._frames = History(round(_KEEP * rate), len(SCALES) * len(signal), rate)
        self._distances = History(round(_KEEP * rate), len(SCALES), rate)
        self._recent: deque[Spike] = deque(maxlen=16)

    @property
    def ready(self) -> bool:
        return self._background.ready

    def cut(self) -> None:
        self._frames.clear()
        self._distances.clear()
        self._recent.clear()

    def push(self, block: Block) -> list[Spike]:
        background, count = self._background, len(block.frames)
        if block.missing.any():
            background.complete(block.frames, block.missing)
        unfit = np.full((count, len(SCALES)), not block.whole or block.missing.all())
        self._frames.append(Chunk(block.frames.reshape(count, -1), block.start))
        self._distances.append(Chunk(background.distance(block.frames), block.start, unfit))
        stop = block.start + count
        start = max(self._frames.start, stop - round(_KEEP * self._rate))
        held, distances = self._frames.window(start, stop), self._distances.window(start, stop)
        assert held is not None and distances is not None
        frames = held.data.reshape(len(held), len(SCALES), -1)

        spikes = []
        if background.ready:
            excess = _TRUST * (distances.data - background.median) / background.spread
            for row in self.scanner.peaks(excess.max(axis=1), _SUSPECT * self.threshold):
                scale = int(excess[row].argmax())
                spike = self._judge(frames[:, scale], distances.data[:, scale], start, row, scale)
                last = self._recent[-1] if self._recent else None
                if spike is not None and not is_echo(spike, last, self.scanner.rate):
                    self._recent.append(spike)
                    spikes += [spike] * (spike.score >= self.threshold)

        judged = len(held) - self.scanner.ahead - self.scanner.apart
        rows = np.arange(max(0, judged - count), max(0, judged))
        rows = rows[~distances.mask()[rows, 0] & self._clear(start + rows, 0.12, 0.3)]
        background.learn(frames[rows], distances.data[rows])
        return spikes

    def _judge(
        self, frames: Floats, distance: Floats, start: int, row: int, scale: int
    ) -> Spike | None:
        """The spike at `row` of one scale's `frames` (frame, channel), which begin at `start`."""
        window = self.scanner.around((start + row) * self.scanner.transform.step)
        if window is None:
            return None
        field, deviation = frames[row], self._background.deviation[scale]
        # The spatial filter that passes this field and the least of the background.
        weights = self._background.precision[scale] @ field / distance[row]
        course = frames @ weights
        score = self._contrast(course, weights, distance, start, row, scale)
        least = _SUSPECT * self.threshold
        if score < least:
            return None

        morphology = self.scanner.morphology
        filtered = window.data @ weights
        peak, sign = morphology.main_peak(filtered)
        shape = morphology.measure(sign * filtered, peak)
        units = self._layout.units(deviation)
        strength = sign * field * units
        channel = int(np.abs(strength).argmax())
        # The filter also takes away what is slow and common, as most of a blink is. So the shape
        # is judged on the strongest channels too.
        plain = morphology.measure(window.data @ (strength**3 * units), shape.peak)
        score *= likeness(shape, plain, self._layout.at_eyes(strength))
        if score < least or (extent(strength) > _BROAD and beats(course, row, self._rate)):
            return None
        return Spike(window.start + shape.peak, score, channel, plain.width, window)

    def _contrast(
        self, course: Floats, weights: Floats, distance: Floats, start: int, row: int, scale: int
    ) -> float:
        """By how many spreads the distance at `row` exceeds the usual one, and that around it."""
        background = self._background
        # A pop has no field: leave out the channel that gives most of the distance, if one does.
        own = np.diag(background.precision[scale])
        spare = self._layout.crowded & (own > 0)
        share = (weights[spare] ** 2 / own[spare]).max(initial=0)
        reach = distance[row] * np.sqrt(np.interp(share, (0.45, 0.7, 0.9, 1), (1, 0.3, 0.1, 0)))

        first = max(0, row - round(_LOOK_BACK * self._rate))
        around = np.arange(first, row + self.scanner.ahead + 1)
        around = around[np.abs(around - row) > (0.03 + 2 * SCALES[scale]) * self._rate]
        around = around[self._clear(start + around, APART, APART)]
        if not len(around):
            return 0.0
        usual = max(background.median[scale], np.median(distance[around]))
        # In a run of alpha or a burst of muscle, the same field is there before and after.
        spread = max(background.spread[scale], np.median(np.abs(course[around])))
        return float(_TRUST[scale] * (reach - usual) / spread)

    def _clear(self, frames: NDArray[np.int_], before: float, after: float) -> Mask:
        """Which of these frames lie outside the seconds `before` and `after` each recent spike."""
        peaks = np.array([spike.sample for spike in self._recent]) / self.scanner.rate
        since = frames[:, None] / self._rate - peaks
        return ((since < -before) | (since > after)).all(axis=1)
