"""What the signal is like between spikes."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from streamer.chunk import Floats, Mask
from streamer.errors import log

MAD_TO_SD = 1.4826
_FIRST_FIT, READY = 3.0, 5.0  # seconds learnt until there is a covariance, and a spread too
_MEMORY, _RECENT = 30.0, 8.0  # seconds, of the covariance and of the median distance
_REFIT_BLOCKS = 10
_LOADING = 0.0005  # share of each channel's variance that is taken for its own noise
_INDEPENDENT = 0.6  # coefficients in the time of one scale, about
_CLIP = 3.0  # median distances, the most that a frame counts for
_CHANGED_FOR, _CHANGED_BY = 3.0, 3.0  # seconds, and a factor, after which all is learnt anew
_LEAST_SPREAD = 0.7  # of the distance of Gaussian noise, whatever the number of channels


class Background:
    """The running covariance C of the coefficients c at each scale, and their usual distance.

    The distance is Mahalanobis's, √(cᵀC⁻¹c). A frame is measured before it is learnt, so that the
    usual distance includes the error of the covariance.

    Attributes
    ----------
    precision
        (scale, channel, channel): C⁻¹, with zeros for a channel that has always been flat.
    deviation
        (scale, channel): the root of C's diagonal.
    median, spread
        (scale,): of the recent distances. The spread is their median absolute deviation, as an SD.
    """

    def __init__(self, widths: Sequence[float], channels: int, rate: float) -> None:
        self._independent = _INDEPENDENT / np.array(widths)
        self._rate = rate
        self._start(len(widths), channels)

    def _start(self, scales: int, channels: int) -> None:
        self._early: list[Floats] = []
        self._sums = np.zeros((scales, channels, channels))
        self._present = np.zeros(channels)  # the part of `_weight` in which each was not flat
        self._weight = self._seconds = 0.0
        self._blocks = 0
        self._recent = np.empty((0, scales))
        self._correlation = np.zeros_like(self._sums)
        self.precision = np.zeros_like(self._sums)
        self.deviation = np.zeros((scales, channels))
        self.median, self.spread = np.zeros(scales), np.ones(scales)

    @property
    def ready(self) -> bool:
        return len(self._recent) >= (READY - _FIRST_FIT - 0.8) * self._rate

    def distance(self, frames: Floats) -> Floats:
        """(frame, scale) from (frame, scale, channel)."""
        by_scale = frames.transpose(1, 0, 2)
        squares = np.einsum("sfc,sfc->fs", by_scale @ self.precision, by_scale)
        return np.sqrt(np.maximum(squares, 0))

    def complete(self, frames: Floats, missing: Mask) -> None:
        """Put in for the `missing` channels what the others predict. That adds no distance."""
        frames[:, :, missing] = 0
        for scale, precision in enumerate(self.precision):
            lost = missing & (self.deviation[scale] > 0)
            if lost.any():
                pull = precision[lost] @ frames[:, scale].T
                frames[:, scale, lost] = -np.linalg.solve(precision[np.ix_(lost, lost)], pull).T

    def learn(self, frames: Floats, distance: Floats) -> None:
        """Take in frames (frame, scale, channel), with the distances that they were given."""
        if not len(frames):
            return
        self._seconds += len(frames) / self._rate
        if not self._weight:
            self._early.append(frames)
            if self._seconds >= _FIRST_FIT:
                self._first_fit(np.concatenate(self._early))
                self._early = []
            return
        measured = distance[distance.all(axis=1)]  # all but those from before the first fit
        if not len(measured):
            # Either those, or a signal on channels that were flat so far.
            self._add(frames, np.ones_like(distance))
        else:
            self._recent = np.concatenate([self._recent, measured])[-round(_RECENT * self._rate) :]
            self.median = np.median(self._recent, axis=0)
            if self._outdated():
                log.info("The signal has changed: spikes are looked for again in %g s.", READY)
                self._start(*self.deviation.shape)
                return
            deviation = np.median(np.abs(self._recent - self.median), axis=0)
            self.spread = np.maximum(MAD_TO_SD * deviation, _LEAST_SPREAD)
            self._add(frames, _CLIP * self.median / np.maximum(distance, _CLIP * self.median))
        # One scale at a time, so that no block takes long.
        self._blocks += 1
        if (scale := self._blocks % _REFIT_BLOCKS) < len(self._sums):
            self._invert(scale)

    def _outdated(self) -> bool:
        """Whether the latest seconds are all far above, or far below, those before them."""
        count = round(_CHANGED_FOR * self._rate)
        if len(self._recent) < count * 1.5:
            return False
        before = np.median(self._recent[:-count, -1])
        low, high = np.quantile(self._recent[-count:, -1], (0.15, 0.85))
        return bool(low > _CHANGED_BY * before or high < before / _CHANGED_BY)

    def _first_fit(self, frames: Floats) -> None:
        """No spike is known yet, so all that stands out on its channels is given little weight."""
        typical = np.median(np.abs(frames), axis=0)
        size = (np.abs(frames) / np.where(typical > 0, typical, np.inf)).max(axis=2)
        limit = 1.5 * np.median(size, axis=0) + 1e-9
        self._add(frames, (limit / np.maximum(size, limit)) ** 4)
        for scale in range(len(self._sums)):
            self._invert(scale)

    def _add(self, frames: Floats, gain: Floats) -> None:
        fade = np.exp(-len(frames) / (_MEMORY * self._rate))
        scaled = (frames * gain[:, :, None]).transpose(1, 0, 2)
        for sums, rows in zip(self._sums, scaled, strict=True):
            # Not SciPy's `dsyrk`: its BLAS has threads of its own, which fight with NumPy's.
            sums *= fade
            sums += rows.T @ rows
        self._weight = fade * self._weight + len(frames)
        self._present = fade * self._present + np.count_nonzero(frames[:, 0], axis=0)

    def _invert(self, scale: int) -> None:
        # A channel that was flat until now joins in once its variance is known.
        known = self._present >= _FIRST_FIT / 2 * self._rate
        root = known / np.sqrt(np.maximum(self._present, 1))
        covariance = self._sums[scale] * root * root[:, None]
        deviation = self.deviation[scale] = np.sqrt(np.diag(covariance))
        gain = 1 / np.where(deviation > 0, deviation, np.inf)
        correlation = covariance * gain * gain[:, None]
        # While there are few coefficients for each channel, lean on the finer scales, which have
        # more, and on the diagonal.
        crowding = len(gain) / (self._independent * self._weight / self._rate)
        if scale:
            lean = crowding[scale] / (1 + crowding[scale])
            correlation += lean * (self._correlation[scale - 1] - correlation)
        self._correlation[scale] = correlation
        np.fill_diagonal(correlation, 1 + _LOADING + 0.2 * crowding[0] ** 2)
        # SciPy's Cholesky inverse is quicker, but holds the GIL for milliseconds.
        inverse = np.linalg.inv(correlation)
        self.precision[scale] = inverse * gain * gain[:, None]


class Lookalikes:
    """The scores of the last minute's transients that were shaped like spikes, but too weak.

    The score that one of them reaches every three seconds foretells the highest in a minute.
    `gain` brings it to that of ordinary EEG, so that one threshold suits calm and rough recordings.
    """

    LEAST = 2.2
    _ORDINARY, _EVERY, _MEMORY, _PRIOR = 3.5, 3.0, 60.0, 8.0

    def __init__(self) -> None:
        self._seconds = 0.0
        self._scores: deque[tuple[float, float]] = deque()

    def wait(self, seconds: float) -> None:
        """Count searched signal."""
        self._seconds += seconds
        while self._scores and self._scores[0][0] < self._seconds - self._MEMORY:
            self._scores.popleft()

    def add(self, score: float) -> None:
        self._scores.append((self._seconds, score))

    @property
    def gain(self) -> float:
        seen = min(self._seconds, self._MEMORY)
        ranked = sorted((score for _, score in self._scores), reverse=True)
        rank = int(seen / self._EVERY)
        level = ranked[rank] if rank < len(ranked) else self.LEAST
        level += (self._ORDINARY - level) * self._PRIOR / (self._PRIOR + seen)
        return float(np.clip(self._ORDINARY / level, 0.8, 1.35))
