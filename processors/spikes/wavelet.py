"""The default detector: wavelet coefficients against a running background, then morphology."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from processors.spikes.background import Background, Lookalikes
from processors.spikes.fields import Layout, extent
from processors.spikes.morphology import beats, likeness
from processors.spikes.scanner import APART, Block, Scanner, Spike, is_echo
from processors.spikes.transform import SCALES
from streamer.chunk import Chunk, Floats, Mask
from streamer.description import Description
from streamer.history import History

THRESHOLD = 7.0
_KEEP, _LOOK_BACK = 5.0, 0.55  # seconds
_SUSPECT = 4.5  # a score from which a transient is kept out of the background
_TRUST = np.array([0.72, 0.88, 1.0, 1.05])  # of each scale. Muscle gives the fine ones a long tail.
_BROAD = 0.2  # of the channels. The heart is far away, so its field covers more.


class WaveletDetector:
    """Finds transients that stand out in space and time, and keeps those shaped like spikes."""

    def __init__(self, signal: Description, threshold: float | None) -> None:
        self.threshold = threshold or THRESHOLD
        self.scanner = Scanner(signal.rate, len(signal), SCALES)
        self._rate = rate = self.scanner.transform.rate
        self._layout = Layout(signal)
        self._background = Background(SCALES, len(signal), rate)
        self._frames = History(round(_KEEP * rate), len(SCALES) * len(signal), rate)
        self._distances = History(round(_KEEP * rate), len(SCALES), rate)
        self._opening = np.empty((0, len(SCALES), len(signal)))
        self._lookalikes = Lookalikes()
        self._recent: deque[Spike] = deque(maxlen=16)

    @property
    def ready(self) -> bool:
        """Whether it has begun to search."""
        return bool(len(self._opening))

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

        if background.ready and not len(self._opening):
            self._opening = frames.copy()
        spikes = self._search(frames, distances.data, start) if background.ready else []
        if background.ready and not unfit.any():
            self._lookalikes.wait(count / self._rate)

        judged = len(held) - self.scanner.ahead - self.scanner.apart
        rows = np.arange(max(0, judged - count), max(0, judged))
        rows = rows[~distances.mask()[rows, 0] & self._clear(start + rows, 0.12, 0.3)]
        background.learn(frames[rows], distances.data[rows])
        return spikes

    def _search(self, frames: Floats, distances: Floats, start: int) -> list[Spike]:
        """The spikes in the block that is due. `frames` (frame, scale, channel) are the latest."""
        background, spikes = self._background, []
        excess = _TRUST * (distances - background.median) / background.spread
        for row in self.scanner.peaks(excess.max(axis=1), Lookalikes.LEAST):
            scale = int(excess[row].argmax())
            found = self._judge(frames[:, scale], distances[:, scale], start, row, scale)
            if found is None:
                continue
            spike = found._replace(score=found.score * self._lookalikes.gain)
            if is_echo(spike, self._recent[-1] if self._recent else None, self.scanner.rate):
                continue
            if spike.score >= _SUSPECT:
                self._recent.append(spike)
            if spike.score < THRESHOLD:
                self._lookalikes.add(found.score)
            if spike.score >= self.threshold:
                spikes.append(spike)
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
        reach = distance[row] * self._shared(field, scale)
        score = self._contrast(reach, course, distance, start, row, scale)
        if score < Lookalikes.LEAST:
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
        if score < Lookalikes.LEAST:
            return None
        # Spikes can be regular too, but the heart was already beating when the signal began.
        if extent(strength) > _BROAD and all(
            beats(stretch, course[row], self._rate)
            for stretch in (course, self._opening[:, scale] @ weights)
        ):
            return None
        return Spike(window.start + shape.peak, score, channel, plain.width, window)

    def _shared(self, field: Floats, scale: int) -> float:
        """The part of a field's distance that counts. A pop has nearly all of it on one channel."""
        precision, deviation = self._background.precision[scale], self._background.deviation[scale]
        spare = self._layout.crowded & (deviation > 0)
        pull = precision @ field
        # For each channel, how far it is from what the others predict.
        surprise = pull[spare] / np.diag(precision)[spare]
        alone = np.abs(field[spare] - surprise) < 4 * deviation[spare]
        share = (surprise * pull[spare])[alone].max(initial=0) / (field @ pull)
        return float(np.sqrt(np.interp(share, (0.45, 0.7, 0.9, 1), (1, 0.3, 0.1, 0))))

    def _contrast(
        self, reach: float, course: Floats, distance: Floats, start: int, row: int, scale: int
    ) -> float:
        """By how many spreads `reach` exceeds the usual distance, and that around `row`."""
        background = self._background
        first = max(0, row - round(_LOOK_BACK * self._rate))
        around = np.arange(first, row + self.scanner.ahead + 1)
        around = around[np.abs(around - row) > (0.03 + 2 * SCALES[scale]) * self._rate]
        around = around[self._clear(start + around, APART, APART)]
        if not len(around):
            return 0.0
        usual = max(background.median[scale], np.median(distance[around]))
        # In a run of alpha or a burst of muscle, the same field is there before and after.
        spread = max(background.spread[scale], np.median(np.abs(course[around])))
        # At the onset of a burst, other fields follow. A slow wave has the spike's own.
        if len(after := around[around > row]):
            others = np.sqrt(np.median(distance[after] ** 2 - course[after] ** 2).clip(0))
            if others > 2 * usual:
                usual, spread = others / 2, spread * others / (2 * usual)
        # A spike stands alone: nothing like it has just been, and all else is calm.
        rival = np.abs(course[around[around < row]]).max(initial=1.0)
        alone = np.clip((course[row] / (5 * rival)) ** 0.4, 0.7, 1.2)
        unrest = max(np.quantile(distance[around], 0.8) / background.median[scale], 1.0)
        calm = max((1.1 / unrest) ** 0.8, 0.6)
        return float(_TRUST[scale] * alone * calm * (reach - usual) / spread)

    def _clear(self, frames: NDArray[np.int_], before: float, after: float) -> Mask:
        """Which of these frames lie outside the seconds `before` and `after` each recent spike."""
        peaks = np.array([spike.sample for spike in self._recent]) / self.scanner.rate
        since = frames[:, None] / self._rate - peaks
        return ((since < -before) | (since > after)).all(axis=1)
