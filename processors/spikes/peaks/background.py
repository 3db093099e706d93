"""What the signal is like between spikes."""

import math
from typing import NamedTuple

import numpy as np

from processors.spikes.transform import SCALES
from streamer.chunk import Floats, Mask
from streamer.kernels import kernel, summing
from streamer.result import Array

MOST_CHANNELS = 306  # in one covariance, whose cost grows as the cube
_FEW = 48  # channels, up to which LAPACK takes longer over an inverse than a plain loop
_MEMORY = 30.0  # seconds
_JOINS = 0.5  # seconds' worth of calm frames from which a channel's variance is known
_LOADING = 0.0005  # share of each channel's variance that is taken for its own noise
_INDEPENDENT = 0.6 / np.array(SCALES)  # coefficients in a second, about
_SPREADS = (0.04, 0.36)  # of the usual size. More is a sign of discharges that never pause.


class Frames(NamedTuple):
    """Wavelet coefficients (frame, scale, channel), and which (frame, channel) are `missing`.

    `plain` has the electrodes against their median, and so does not depend on the reference.
    """

    recorded: Array
    plain: Array
    missing: Mask

    def rows(self, rows: slice | Mask) -> "Frames":
        return Frames(self.recorded[rows], self.plain[rows], self.missing[rows])


class Background(NamedTuple):
    """The covariance C of the coefficients c at each scale.

    Channels are dealt in turn into as few sets as `MOST_CHANNELS` allows. Each set then covers the
    head, and C is taken as zero between them.

    Attributes
    ----------
    precisions
        Each set, and its (scale, channel, channel) of C⁻¹, with zeros for a channel not known.
    diagonal
        (scale, channel) of C⁻¹.
    gain
        (scale, channel): one over the deviation of the plain coefficients, or zero likewise.
    """

    precisions: list[tuple[slice, Floats]]
    diagonal: Floats
    gain: Floats

    def sizes(self, frames: Frames) -> Floats:
        """(kind, scale, frame). Kind 0 is Mahalanobis's distance √(cᵀC⁻¹c), which finds the
        faintest spikes. Kind 1 is the 4-norm over the plain channels, each in its own deviations,
        which shows a discharge even where C has learnt some of it."""
        whole = self.completed(frames.recorded, frames.missing)
        whole, plain = (np.ascontiguousarray(own, float) for own in (whole, frames.plain))
        pulls, sizes = np.empty(whole.shape), np.empty((2, len(SCALES), len(whole)))
        for own, precision in self.precisions:
            some = np.ascontiguousarray(whole[..., own])
            pulls[..., own] = (some.transpose(1, 0, 2) @ precision).transpose(1, 0, 2)
        _norms(whole, pulls, plain, self.gain, sizes)
        return sizes

    def pull(self, field: Floats, scale: int) -> Floats:
        """C⁻¹ `field`."""
        pull = np.empty(len(field))
        for own, precision in self.precisions:
            pull[own] = precision[scale] @ field[own]
        return pull

    def completed(self, recorded: Floats, missing: Mask) -> Floats:
        """With what the other channels predict for the missing ones. That adds no distance."""
        if not np.count_nonzero(missing) or not (lost := missing & (self.gain[0] > 0)).any():
            return recorded
        recorded = np.array(recorded, float, order="C")
        changes = 1 + np.flatnonzero((lost[1:] != lost[:-1]).any(axis=1))
        for frames, absent in zip(np.split(recorded, changes), lost[[0, *changes]], strict=True):
            for own, precision in self.precisions:
                if (gone := absent[own]).any():
                    run, rows = frames[..., own], precision[:, gone]
                    run[:, :, gone] = 0
                    pull = rows @ run.transpose(1, 2, 0)
                    run[:, :, gone] = -np.linalg.solve(rows[:, :, gone], pull).transpose(2, 0, 1)
        return recorded


@summing
def _norms(recorded: Floats, pulls: Floats, plain: Floats, gain: Floats, sizes: Floats) -> None:
    for frame in range(recorded.shape[0]):
        for scale in range(recorded.shape[1]):
            squares = fourths = 0.0
            for c in range(recorded.shape[2]):
                deviation = plain[frame, scale, c] * gain[scale, c]
                squares += recorded[frame, scale, c] * pulls[frame, scale, c]
                fourths += (deviation * deviation) * (deviation * deviation)
            sizes[0, scale, frame] = math.sqrt(squares if squares > 0 else 0.0)
            sizes[1, scale, frame] = math.sqrt(math.sqrt(fourths))


class Levels(NamedTuple):
    """The `usual` size of a frame, and its `spread`, each (kind, scale, 1).

    Both come from the calmer half of the frames, which discharges do not move until they fill it.
    """

    usual: Floats
    spread: Floats

    @classmethod
    def of(cls, sizes: Floats) -> "Levels":
        ordered, count = np.sort(sizes), sizes.shape[-1]
        usual = np.maximum(ordered[..., 4 * count // 10, None], 1e-9)
        fall = 1 - ordered[..., count // 10, None] / usual
        return cls(usual, usual * np.minimum(np.maximum(fall, _SPREADS[0]), _SPREADS[1]))

    def excess(self, sizes: Floats) -> Floats:
        return (sizes - self.usual) / self.spread


class Sums:
    """Weighted sums of frames, which fade. `rate` is in frames a second."""

    def __init__(self, channels: int, rate: float) -> None:
        self._rate, count = rate, math.ceil(channels / MOST_CHANNELS)
        sizes = [len(range(first, channels, count)) for first in range(count)]
        self._sets = [slice(first, None, count) for first in range(count)]
        self._products = [np.zeros((len(SCALES), size, size)) for size in sizes]
        self._variance, self._squares = np.zeros((2, len(SCALES), channels))
        self._present = np.zeros(channels)  # the weight of the frames in which each was not missing

    def add(self, frames: Frames, gain: Floats) -> None:
        """Take in frames, each times its `gain`."""
        fade = math.exp(-len(gain) / (_MEMORY * self._rate))
        scaled = np.empty((len(SCALES), len(self._present), len(gain)))
        recorded, plain = (own.transpose(1, 2, 0) for own in (frames.recorded, frames.plain))
        _weigh(recorded, plain, frames.missing, gain, fade, scaled, self._squares, self._present)
        for own, products in zip(self._sets, self._products, strict=True):
            rows = np.ascontiguousarray(scaled[:, own])
            products *= fade
            # Not SciPy's `dsyrk`: its BLAS has threads of its own, which fight with NumPy's.
            products += rows @ rows.mT
            self._variance[:, own] = products.diagonal(0, 1, 2)

    def background(self) -> Background:
        units, gain, diagonal = np.empty((3, *self._variance.shape))
        seconds = _gains(self._variance, self._squares, self._present, self._rate, units, gain)
        precisions = []
        for own, products in zip(self._sets, self._products, strict=True):
            some, matrices = np.ascontiguousarray(units[:, own]), np.empty(products.shape)
            _correlate(products, some, seconds, matrices)
            if len(some[0]) > _FEW:
                matrices[:] = np.linalg.inv(matrices)
            else:
                _invert(matrices)
            some = some * np.sqrt(self._present[own])
            matrices *= some[:, :, None] * some[:, None]
            precisions.append((own, matrices))
            diagonal[:, own] = matrices.diagonal(0, 1, 2)
        return Background(precisions, diagonal, gain)


@summing
def _weigh(
    recorded: Floats, plain: Floats, missing: Mask, gain: Floats, fade: float, scaled: Floats,
    squares: Floats, present: Floats,
) -> None:  # fmt: skip
    """Frames are (scale, channel, frame) here."""
    kept = np.empty(gain.size)
    for c in range(present.size):
        total = 0.0
        for i in range(gain.size):
            kept[i] = 0.0 if missing[i, c] else gain[i]
            total += kept[i] * kept[i]
        present[c] = fade * present[c] + total
        for s in range(squares.shape[0]):
            total = 0.0
            for i in range(gain.size):
                scaled[s, c, i], value = recorded[s, c, i] * kept[i], plain[s, c, i] * kept[i]
                total += value * value
            squares[s, c] = fade * squares[s, c] + total


@kernel
def _gains(
    variance: Floats, squares: Floats, present: Floats, rate: float, units: Floats, gain: Floats
) -> float:
    """Both are zero for a channel that is not known. Gives the seconds that were learnt from."""
    most = 0.0
    for c in range(present.size):
        most = max(most, present[c])
    for c in range(present.size):
        known = present[c] >= min(_JOINS * rate, most / 2)
        for s in range(variance.shape[0]):
            known &= variance[s, c] > 0
        for s in range(variance.shape[0]):
            units[s, c] = 1 / math.sqrt(variance[s, c]) if known else 0.0
            # The channel that is the median itself would seem to have no noise.
            least = 1e-4 * variance[s, c]
            gain[s, c] = math.sqrt(present[c] / max(squares[s, c], least)) if known else 0.0
    return max(most, 1.0) / rate


@kernel
def _correlate(products: Floats, units: Floats, seconds: float, out: Floats) -> None:
    """While there are few coefficients for each channel, lean on the finer scales, which have more,
    and on the diagonal."""
    known = 0
    for i in range(out.shape[1]):
        known += units[0, i] > 0
    finest = known / (seconds * _INDEPENDENT[0])
    for s in range(out.shape[0]):
        lean = known / (known + seconds * _INDEPENDENT[s])
        for i in range(out.shape[1]):
            for j in range(out.shape[2]):
                out[s, i, j] = products[s, i, j] * units[s, i] * units[s, j]
            for j in range(out.shape[2] if s else 0):
                out[s, i, j] += lean * (out[s - 1, i, j] - out[s, i, j])
            out[s, i, i] = 1 + _LOADING + 0.2 * finest * finest


@kernel
def _invert(matrices: Floats) -> None:
    """In place, by Gauss and Jordan. They are positive definite, and so need no pivot."""
    size = matrices.shape[1]
    row = np.empty(size)
    for s in range(matrices.shape[0]):
        for k in range(size):
            pivot, matrices[s, k, k] = 1 / matrices[s, k, k], 1.0
            for j in range(size):
                row[j] = matrices[s, k, j] * pivot
            for i in range(size):
                factor = matrices[s, i, k]
                for j in range(size):
                    matrices[s, i, j] -= factor * row[j]
                matrices[s, i, k] = -factor * pivot
            for j in range(size):
                matrices[s, k, j] = row[j]
