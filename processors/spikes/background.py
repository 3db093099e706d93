"""What the signal is like between spikes."""

import numpy as np
from scipy import linalg

from streamer.chunk import Floats, Mask

MAD_TO_SD = 1.4826
_FIRST_FIT, READY = 3.0, 5.0  # seconds learnt until there is a covariance, and a spread too
_MEMORY, _RECENT = 30.0, 8.0  # seconds, of the covariance and of the median distance
_REFIT_BLOCKS = 9
_LOADING = 0.001  # share of each channel's variance that is taken for its own noise
_INDEPENDENT = 40.0  # coefficients a second, about
_CLIP = 3.0  # median distances, the most that a frame counts for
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

    def __init__(self, scales: int, channels: int, rate: float) -> None:
        self._rate = rate
        self._early: list[Floats] = []
        self._sums = np.zeros((scales, channels, channels))
        self._weight = self._seconds = 0.0
        self._blocks = 0
        self._recent = np.empty((0, scales))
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
            deviation = np.median(np.abs(self._recent - self.median), axis=0)
            self.spread = np.maximum(MAD_TO_SD * deviation, _LEAST_SPREAD)
            self._add(frames, _CLIP * self.median / np.maximum(distance, _CLIP * self.median))
        # One scale at a time, so that no block takes long.
        self._blocks += 1
        if (scale := self._blocks % _REFIT_BLOCKS) < len(self._sums):
            self._invert(scale)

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
            # In place, and one triangle only: for MEG this is the largest cost of a block.
            linalg.blas.dsyrk(1.0, rows.T, fade, sums.T, lower=True, overwrite_c=True)
        self._weight = fade * self._weight + len(frames)

    def _invert(self, scale: int) -> None:
        covariance = self._sums[scale] / self._weight  # the upper triangle
        deviation = self.deviation[scale] = np.sqrt(np.diag(covariance))
        gain = 1 / np.where(deviation > 0, deviation, np.inf)
        correlation = covariance * gain * gain[:, None]
        # More loading while there are few coefficients for each channel.
        crowding = len(gain) / (_INDEPENDENT * self._weight / self._rate)
        np.fill_diagonal(correlation, 1 + _LOADING + 0.02 * crowding**2)
        upper = linalg.lapack.dpotri(linalg.cholesky(correlation, check_finite=False))[0]
        self.precision[scale] = (upper + np.triu(upper, 1).T) * gain * gain[:, None]
