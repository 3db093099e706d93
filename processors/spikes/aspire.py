"""ASPIRE: a threshold on the spiky independent components (Ossadtchi et al. 2004)."""

from collections.abc import Iterable

import numpy as np
from mne.preprocessing import infomax
from scipy.stats import kurtosis

from processors.spikes.background import MAD_TO_SD
from processors.spikes.fields import Layout
from processors.spikes.scanner import Block, Scanner, Spike, is_echo
from streamer.chunk import Chunk, Floats, Mask
from streamer.description import Description
from streamer.errors import log
from streamer.history import History

THRESHOLD = 8.0
_SCALE = 0.011  # seconds. The band-pass is this one wavelet, with half its power at 13–29 Hz.
_MOST_COMPONENTS, _MOST_FRAMES = 30, 50_000
_SPIKY = 3.0  # excess kurtosis: that of a Laplace distribution
_RANK = 1e-8  # of the largest variance


class AspireDetector:
    """Learns from the first `calibration` seconds, or from what `calibrate` is given."""

    def __init__(self, signal: Description, threshold: float | None, calibration: float) -> None:
        self.threshold = threshold or THRESHOLD
        self.scanner = Scanner(signal.rate, len(signal), (_SCALE,))
        self._layout = Layout(signal)
        self._calibrated_at = calibration * self.scanner.transform.rate
        self._stretch: list[tuple[Floats, Mask]] | None = []
        self._unmixing = self._mixing = np.empty((0, len(signal)))
        self._units = np.zeros(len(signal))
        self._last: Spike | None = None
        self._courses = History(1, 0, 1.0)

    @property
    def ready(self) -> bool:
        return self._stretch is None

    def calibrate(self, blocks: Iterable[Block]) -> None:
        """Fit on these blocks now."""
        for block in blocks:
            self._keep(block)
        self._fit()

    def cut(self) -> None:
        self._courses.clear()
        self._last = None

    def push(self, block: Block) -> list[Spike]:
        if self._stretch is not None:
            if block.start < self._calibrated_at:
                self._keep(block)
                return []
            self._fit()
        if not len(self._unmixing):
            return []
        scanner = self.scanner
        frames = np.where(block.missing, 0, block.frames[:, 0])
        self._courses.append(Chunk(frames @ self._unmixing.T, block.start))
        stop = self._courses.stop
        start = max(self._courses.start, stop - round(scanner.transform.rate))
        held = self._courses.window(start, stop)
        assert held is not None
        size = np.abs(held.data)
        spikes = []
        for row in scanner.peaks(size.max(axis=1), self.threshold):
            window = scanner.around((start + row) * scanner.transform.step)
            if window is None:
                continue
            component = size[row].argmax()
            trace = window.data @ self._unmixing[component]
            peak, sign = scanner.morphology.main_peak(trace)
            shape = scanner.morphology.measure(sign * trace, peak)
            channel = int(np.abs(self._mixing[component] * self._units).argmax())
            score = float(size[row, component])
            spike = Spike(window.start + shape.peak, score, channel, shape.width, window)
            if not is_echo(spike, self._last, scanner.rate):
                spikes.append(spike)
                self._last = spike
        return spikes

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
                self._units = self._layout.units(frames.std(axis=0))
                self._unmixing, self._mixing = spiky_components(frames, self._units)
        rate = self.scanner.transform.rate
        self._courses = History(round(rate), len(self._unmixing), rate)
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
    deviation = MAD_TO_SD * np.median(np.abs(courses), axis=0)
    spiky = (kurtosis(courses) > _SPIKY) & (deviation > 0)
    patterns = np.linalg.lstsq(courses, frames)[0]
    return filters[spiky] / deviation[spiky, None], patterns[spiky]
