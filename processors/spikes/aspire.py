"""ASPIRE: a threshold on the spiky independent components (Ossadtchi et al. 2004)."""

from collections.abc import Iterable

import numpy as np
from mne.preprocessing import infomax
from scipy.ndimage import maximum_filter1d
from scipy.stats import kurtosis

from processors.spikes.morphology import EARLIEST, NUDGE, Morphology
from processors.spikes.scanner import APART, Block, Scanner, Spike
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Mask
from streamer.errors import log
from streamer.history import History
from streamer.result import Array

THRESHOLD = 8.0
_SCALE = 0.011  # seconds. The band-pass is this one wavelet, with half its power at 13–29 Hz.
_MOST_COMPONENTS, _MOST_FRAMES = 30, 50_000
_SPIKY = 3.0  # excess kurtosis: that of a Laplace distribution
_RANK = 1e-8  # of the largest variance
_MAD_TO_SD = 1.4826
_LOOK_AHEAD = 0.2  # seconds
_SLOW_WAVE, _SLOW_WIDTH = 0.4, 0.05  # seconds within which it follows a spike, and its least width


class AspireDetector:
    """Learns from the first `calibration` seconds, or from what `calibrate` is given."""

    opening = 0.0

    def __init__(self, signal: Description, threshold: float | None, calibration: float) -> None:
        self.threshold = threshold or THRESHOLD
        self._scanner = Scanner(signal.rate, len(signal), (_SCALE,), keep=1.2)
        self._morphology, self._types = Morphology(signal.rate), np.array(signal.types)
        self._rate = rate = self._scanner.transform.rate
        self._ahead, self._apart = round(_LOOK_AHEAD * rate), round(APART * rate)
        self.delay = self._scanner.wait(self._ahead) + EARLIEST + NUDGE
        self._calibrated_at = calibration * rate
        self._stretch: list[tuple[Floats, Mask]] | None = []
        self._unmixing = self._mixing = np.empty((0, len(signal)))
        self._units = np.zeros(len(signal))
        self._last: Spike | None = None
        self._courses = History(1, 0, 1.0)

    def unready(self) -> str | None:
        return None if self._stretch is None else 'Shorten `calibration`, or set it to "all".'

    def calibrate(self, chunks: Iterable[Chunk]) -> None:
        """Fit on this whole recording now."""
        stop = 0
        for chunk in chunks:
            for block in self._scanner.last_blocks() if chunk.start != stop else ():
                self._keep(block)
            for block in self._scanner.blocks(chunk):
                self._keep(block)
            stop = chunk.stop
        for block in self._scanner.last_blocks():
            self._keep(block)
        self._fit()

    def process(self, chunk: Chunk) -> list[Spike]:
        return [spike for block in self._scanner.blocks(chunk) for spike in self._push(block)]

    def cut(self) -> list[Spike]:
        spikes = [spike for block in self._scanner.last_blocks() for spike in self._push(block)]
        self._courses.clear()
        self._last = None
        return spikes

    def _push(self, block: Block) -> list[Spike]:
        if self._stretch is not None:
            if block.start < self._calibrated_at:
                self._keep(block)
                return []
            self._fit()
        if not len(self._unmixing):
            return []
        frames = np.where(block.missing, 0, block.frames[:, 0])
        self._courses.append(Chunk(frames @ self._unmixing.T, block.start))
        stop = self._courses.stop
        start = max(self._courses.start, stop - round(self._rate))
        held = self._courses.window(start, stop)
        assert held is not None
        size = np.abs(held.data)
        spikes = []
        for row in self._peaks(size.max(axis=1)):
            window = block.stretch.around((start + row) * self._scanner.transform.step)
            if window is None:
                continue
            component = size[row].argmax()
            trace = window.data @ self._unmixing[component]
            peak, sign = self._morphology.main_peak(trace)
            peak, width = self._morphology.measure(sign * trace, peak)
            channel = int(np.abs(self._mixing[component] * self._units).argmax())
            spike = Spike(window.start + peak, float(size[row, component]), channel, width, window)
            if not self._is_echo(spike):
                spikes.append(spike)
                self._last = spike
        return spikes

    def _peaks(self, height: Floats) -> list[int]:
        """The frames of the block that is now due at which `height` peaks over the threshold."""
        stop = len(height) - self._ahead
        start = max(stop - self._scanner.transform.frames, self._apart)
        if stop <= start or height[start:stop].max() < self.threshold:
            return []
        highest = maximum_filter1d(height, 2 * self._apart + 1)
        return [i for i in range(start, stop) if self.threshold <= height[i] == highest[i]]

    def _is_echo(self, spike: Spike) -> bool:
        """Whether `spike` is a later phase of the last one, or its slow wave."""
        if (last := self._last) is None:
            return False
        since = (spike.sample - last.sample) / self._scanner.rate
        lesser = spike.score < last.score / 2 or spike.width > max(1.5 * last.width, _SLOW_WIDTH)
        return since < APART or (since < _SLOW_WAVE and lesser)

    def _keep(self, block: Block) -> None:
        assert self._stretch is not None
        if block.whole and not block.missing.all():
            self._stretch.append((block.frames[:, 0].astype(np.float32), block.missing))

    def _fit(self) -> None:
        stretch, self._stretch = self._stretch, None
        if stretch:
            # A channel that is often missing is left out. Otherwise its bad blocks are.
            used = np.mean([missing for _, missing in stretch], axis=0) < 0.1
            kept = [frames * used for frames, missing in stretch if not missing[used].any()]
            if kept and used.any():
                frames = np.concatenate(kept)
                frames = frames[:: 1 + len(frames) // _MOST_FRAMES].astype(float)
                self._units = _units(frames.std(axis=0), self._types)
                self._unmixing, self._mixing = spiky_components(frames, self._units)
        self._courses = History(round(self._rate), len(self._unmixing), self._rate)
        if not len(self._unmixing):
            log.warning(
                "ASPIRE found no spiky component in its calibration stretch, so it will find no "
                "spike. Lengthen `calibration`, or use the default detector."
            )


def spiky_components(frames: Floats, units: Floats) -> tuple[Floats, Floats]:
    """Filters and patterns, both (component, channel), from `frames` (frame, channel).

    `units` (channel,) makes the types of channel comparable. Each filter's output has a robust
    standard deviation of 1.
    """
    scaled = frames * units
    variance, axes = np.linalg.eigh(scaled.T @ scaled / len(frames))
    count = min(int((variance > _RANK * variance[-1]).sum()), _MOST_COMPONENTS)
    filters = (axes[:, -count:] / np.sqrt(variance[-count:])).T * units
    if count > 1:
        white = frames @ filters.T
        rotation = infomax(
            white, extended=False, rng=np.random.default_rng(0), max_iter=100, verbose="error"
        )
        filters = rotation @ filters
    courses = frames @ filters.T
    deviation = _MAD_TO_SD * np.median(np.abs(courses), axis=0)
    spiky = (kurtosis(courses) > _SPIKY) & (deviation > 0)
    patterns = np.linalg.lstsq(courses, frames)[0]
    return filters[spiky] / deviation[spiky, None], patterns[spiky]


def _units(deviation: Floats, types: Array) -> Floats:
    """(channel,): factors that bring each type's median `deviation` to 1. 0 for a flat one."""
    factors = np.zeros_like(deviation)
    for kind in set(types[deviation > 0]):
        own = (types == kind) & (deviation > 0)
        factors[own] = 1 / np.median(deviation[own])
    return factors
