"""What the signal is like between spikes."""

from typing import NamedTuple

import numpy as np

from processors.spikes.transform import SCALES
from streamer.chunk import Floats, Mask

_MEMORY = 30.0  # seconds
_JOINS = 0.5  # seconds' worth of calm frames from which a channel's variance is known
_LOADING = 0.0005  # share of each channel's variance that is taken for its own noise
_INDEPENDENT = 0.6 / np.array(SCALES)  # coefficients in a second, about
_SPREADS = (0.04, 0.36)  # of the usual size. More is a sign of discharges that never pause.


class Frames(NamedTuple):
    """Wavelet coefficients (frame, scale, channel), and which (frame, channel) are `missing`.

    `plain` has the electrodes against their median, and so does not depend on the reference.
    """

    recorded: Floats
    plain: Floats
    missing: Mask

    def rows(self, rows: slice | Mask) -> "Frames":
        return Frames(self.recorded[rows], self.plain[rows], self.missing[rows])


class Background(NamedTuple):
    """The covariance C of the coefficients c at each scale.

    Attributes
    ----------
    precision
        (scale, channel, channel): C⁻¹, with zeros for a channel that is not known.
    gain
        (scale, channel): one over the deviation of the plain coefficients, or zero likewise.
    """

    precision: Floats
    gain: Floats

    def sizes(self, frames: Frames) -> Floats:
        """(frame, kind, scale). Kind 0 is Mahalanobis's distance √(cᵀC⁻¹c), which finds the
        faintest spikes. Kind 1 is the 4-norm over the plain channels, each in its own deviations,
        which shows a discharge even where C has learnt some of it."""
        by_scale = self.completed(frames.recorded, frames.missing).transpose(1, 0, 2)
        squares = np.einsum("sfc,sfc->fs", by_scale @ self.precision, by_scale)
        return np.stack([np.sqrt(np.maximum(squares, 0)), plain_size(frames.plain, self.gain)], 1)

    def completed(self, recorded: Floats, missing: Mask) -> Floats:
        """With what the other channels predict for the missing ones. That adds no distance."""
        lost = missing & (self.gain[0] > 0)
        if not lost.any():
            return recorded
        recorded = recorded.copy()
        changes = 1 + np.flatnonzero((lost[1:] != lost[:-1]).any(axis=1))
        for run, gone in zip(np.split(recorded, changes), lost[[0, *changes]], strict=True):
            if gone.any():
                own = self.precision[:, gone]
                run[:, :, gone] = 0
                pull = own @ run.transpose(1, 2, 0)
                run[:, :, gone] = -np.linalg.solve(own[:, :, gone], pull).transpose(2, 0, 1)
        return recorded


def plain_size(plain: Floats, gain: Floats) -> Floats:
    power = np.square(plain * gain)
    return np.sqrt(np.sqrt(np.einsum("fsc,fsc->fs", power, power)))


class Levels(NamedTuple):
    """The `usual` size of a frame, and its `spread`.

    Both come from the calmer half of the frames, which discharges do not move until they fill it.
    """

    usual: Floats
    spread: Floats

    @classmethod
    def of(cls, sizes: Floats) -> "Levels":
        ordered = np.sort(sizes, axis=0)
        low, usual = ordered[len(sizes) // 10], np.maximum(ordered[4 * len(sizes) // 10], 1e-9)
        return cls(usual, usual * np.clip(1 - low / usual, *_SPREADS))

    def excess(self, sizes: Floats) -> Floats:
        return (sizes - self.usual) / self.spread


class Sums:
    """Weighted sums of frames, which fade. `rate` is in frames a second."""

    def __init__(self, channels: int, rate: float) -> None:
        self._rate = rate
        self._products = np.zeros((len(SCALES), channels, channels))
        self._squares = np.zeros((len(SCALES), channels))
        self._present = np.zeros(channels)  # the weight of the frames in which each was not missing

    def add(self, frames: Frames, gain: Floats) -> None:
        """Take in frames, each times its `gain`."""
        fade = np.exp(-len(gain) / (_MEMORY * self._rate))
        kept = gain[:, None] * ~frames.missing
        scaled = (frames.recorded * kept[:, None]).transpose(1, 0, 2)
        self._products *= fade
        for products, rows in zip(self._products, scaled, strict=True):
            # Not SciPy's `dsyrk`: its BLAS has threads of its own, which fight with NumPy's.
            products += rows.T @ rows
        self._squares = fade * self._squares + np.square(frames.plain * kept[:, None]).sum(axis=0)
        self._present = fade * self._present + np.square(kept).sum(axis=0)

    def background(self) -> Background:
        variance = np.einsum("scc->sc", self._products)
        enough = min(_JOINS * self._rate, self._present.max() / 2)
        known = (self._present >= enough) & variance.all(axis=0)
        unit = known / np.sqrt(np.where(known, variance, 1))
        correlation = self._products * unit[:, :, None] * unit[:, None]
        # While there are few coefficients for each channel, lean on the finer scales, which have
        # more, and on the diagonal.
        crowding = known.sum() / (_INDEPENDENT * max(self._present.max(), 1) / self._rate)
        for scale, lean in enumerate(crowding[1:] / (1 + crowding[1:]), 1):
            correlation[scale] += lean * (correlation[scale - 1] - correlation[scale])
        np.einsum("scc->sc", correlation)[:] = 1 + _LOADING + 0.2 * crowding[0] ** 2
        gain = unit * np.sqrt(self._present)
        # SciPy's Cholesky inverse is quicker, but holds the GIL for milliseconds.
        precision = np.linalg.inv(correlation) * gain[:, :, None] * gain[:, None]
        # The channel that is the median itself would seem to have no noise.
        squares = np.maximum(self._squares, 1e-4 * variance)
        return Background(precision, known * np.sqrt(self._present / np.where(known, squares, 1)))
