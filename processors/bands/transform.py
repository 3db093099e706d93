"""The streaming Morlet transform."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from processors.bands.wavelets import SPLINE_ORDER, design
from streamer.chunk import Floats

Singles = NDArray[np.float32]
Indices = NDArray[np.int64]

# Smoothing by a binomial of order n, seen on differences, is a binomial of order n + 1.
_SMOOTHING = np.array(
    [math.comb(SPLINE_ORDER + 1, i) / 2**SPLINE_ORDER for i in range(SPLINE_ORDER + 2)], np.float32
)


class Transform:
    """E(f, t₀) = |W(1/f, t₀)|² at chosen samples, for many channels.

    Before the first sample the signal counts as constant. A frame's sums are the same however the
    samples were chunked, so its result is the same to the last bit.

    Attributes
    ----------
    wait
        Samples from the instant of a frame to the newest sample that it needs.
    """

    def __init__(self, freqs: Floats, rate: float, channels: int, exact: bool) -> None:
        octaves, self.wait = design(freqs, rate, exact)
        self._count = len(freqs)
        lengths = np.full(octaves[-1].level + 1, len(_SMOOTHING))
        table, at = [], 0
        for level, first, lag, kernels in octaves:
            phases, rows, taps = kernels.shape
            lengths[level] = max(lengths[level], taps + (lag >> level) + 1)
            table.append((level, first, lag, phases, rows, taps, at))
            at += kernels.size
        self._octaves = np.array(table, dtype=np.int64)
        self._kernels = np.concatenate([octave.kernels.ravel() for octave in octaves])
        # Each level is a ring that is written twice over, so that any window is one block of rows.
        self._rings = np.stack([np.cumsum(2 * lengths) - 2 * lengths, lengths], axis=1)
        self._rings = self._rings.astype(np.int64)
        self._pyramid = np.zeros((2 * lengths.sum(), channels), np.float32)
        self._last = np.zeros(channels)
        self.seen = 0

    def reset(self) -> None:
        self._pyramid[:] = 0
        self.seen = 0

    def push(self, data: Floats, frames: Indices, channels: Indices) -> Singles:
        """Take these `channels` of `data` (sample, channel).

        Gives E (frame, frequency, channel) in the signal's unit squared times seconds, for the
        frames whose newest samples are the rows `frames` of `data`.
        """
        energy = np.empty((len(frames), self._count, len(channels)), np.float32)
        _push(
            np.ascontiguousarray(data), channels, frames, self.seen, self._last, self._pyramid,
            self._rings, _SMOOTHING, self._octaves, self._kernels, energy,
        )  # fmt: skip
        self.seen += len(data)
        return energy

    def coast(self, count: int, frames: Indices) -> Singles:
        """`push` for `count` more samples that stay at the last value."""
        return self.push(np.tile(self._last, (count, 1)), frames, np.arange(len(self._last)))


@njit(cache=True, fastmath={"contract"})
def _push(
    data: Floats,
    channels: Indices,
    frames: Indices,
    seen: int,
    last: Floats,
    pyramid: Singles,
    rings: Indices,
    smoothing: Singles,
    octaves: Indices,
    kernels: Singles,
    energy: Singles,
) -> None:
    width = len(channels)
    fresh = np.empty(width, np.float32)
    sums = np.empty((octaves[:, 4].max(), width), np.float32)
    frame = 0
    for row in range(len(data)):
        now, sample = seen + row, data[row]
        for c in range(width):
            value = sample[np.uint64(channels[c])]
            fresh[c] = value - last[c] if now else 0.0
            last[c] = value
        _descend(now, fresh, pyramid, rings, smoothing)
        while frame < len(frames) and frames[frame] == row:
            _evaluate(now, pyramid, rings, octaves, kernels, sums, energy[frame])
            frame += 1


@njit(cache=True, fastmath={"contract"})
def _descend(now: int, fresh: Singles, pyramid: Singles, rings: Indices, taps: Singles) -> None:
    """Store a new difference, and make one on each level whose turn it is."""
    for level in range(len(rings)):
        base, length = rings[level]
        index = now >> level
        at = base + index % length
        lower, upper = pyramid[at], pyramid[at + length]
        for c in range(len(fresh)):
            lower[c] = upper[c] = fresh[c]
        if index & 1 or level + 1 == len(rings):
            return
        fresh[:] = 0
        for tap in range(len(taps) // 2):  # the filter is symmetric, and of even length
            newer, older = pyramid[at + length - tap], pyramid[at + length - len(taps) + 1 + tap]
            weight = taps[tap]
            for c in range(len(fresh)):
                fresh[c] += weight * (newer[c] + older[c])


@njit(cache=True, fastmath={"contract"})
def _evaluate(
    now: int,
    pyramid: Singles,
    rings: Indices,
    octaves: Indices,
    kernels: Singles,
    sums: Singles,
    energy: Singles,
) -> None:
    """One matrix product for each octave."""
    for octave in range(len(octaves)):
        level, first, lag, phases, rows, taps, at = octaves[octave]
        base, length = rings[level]
        index = (now - lag) >> level
        phase = ((now - lag) - (index << level)) * phases >> level
        at += phase * rows * taps
        stop = base + index % length + length + 1
        kernel = kernels[at : at + rows * taps].reshape((rows, taps))
        np.dot(kernel, pyramid[stop - taps : stop], sums[:rows])
        for f in range(rows // 2):
            real, imaginary, out = sums[f], sums[rows // 2 + f], energy[first + f]
            for c in range(len(out)):
                out[c] = real[c] * real[c] + imaginary[c] * imaginary[c]
