"""The streaming Morlet transform."""

import math

import numpy as np
from numpy.typing import NDArray

from processors.bands.wavelets import SPLINE_ORDER, design
from processors.simd import ROWS, WIDE, aligned_zeros, load, products, spread, store, store_first
from streamer.chunk import Floats
from streamer.kernels import kernel

Singles = NDArray[np.float32]
Indices = NDArray[np.int64]

# Smoothing by a binomial of order n, seen on differences, is a binomial of order n + 1.
_TAPS = SPLINE_ORDER + 2
_SMOOTHING = np.array([math.comb(_TAPS - 1, i) / 2**SPLINE_ORDER for i in range(_TAPS)], np.float32)
_FAINT = 2e-5  # of a kernel's largest tap: its tail below that is left out
_TOGETHER = ROWS // 2  # frequencies in a tile: their real parts, then their imaginary ones


class Transform:
    """E(f, t₀) = |W(1/f, t₀)|² at chosen samples, for the columns `channels` of a signal.

    Before the first sample the signal counts as constant. A frame's sums are the same however the
    samples were chunked, so its result is the same to the last bit.

    Attributes
    ----------
    wait
        Samples from the instant of a frame to the newest sample that it needs.
    """

    def __init__(self, freqs: Floats, rate: float, channels: Indices, exact: bool) -> None:
        octaves, self.wait = design(freqs, rate, exact)
        self._shape = len(freqs), len(channels)
        in_a_row = (np.diff(channels) == 1).all()
        self._picks: Indices | None = None if in_a_row else channels
        self._column = int(channels[0]) if in_a_row else 0
        lengths = np.full(octaves[-1].level + 1, _TAPS)
        table, tiles, at = [], [], 0
        for level, first, lag, kernels in octaves:
            phases, rows, taps = kernels.shape
            lengths[level] = max(lengths[level], taps + (lag >> level) + 1)
            for own in range(0, rows // 2, _TOGETHER):
                some = kernels.reshape(phases, 2, -1, taps)[:, :, own : own + _TOGETHER]
                size = abs(some).max(axis=(0, 1))
                felt = np.flatnonzero((size > _FAINT * size.max(axis=1)[:, None]).any(axis=0))
                tile = np.zeros((phases, 2, _TOGETHER, felt[-1] + 1 - felt[0]), np.float32)
                tile[:, :, : len(size)] = some[..., felt[0] : felt[-1] + 1]
                age, span = taps - felt[0], tile.shape[3]
                table.append((level, first + own, lag, phases, len(size), age, span, at))
                tiles.append(tile.ravel())
                at += tile.size
        self._tiles, self._kernels = np.array(table, np.int64), np.concatenate(tiles)
        # Each level is a ring that is written twice over, so that any window is one block of rows.
        # Each vector of channels has its own rings, so that those rows lie together.
        self._rings = np.stack([np.cumsum(2 * lengths) - 2 * lengths, lengths], axis=1)
        self._rings, vectors = self._rings.astype(np.int64), -(-len(channels) // WIDE)
        self._pyramid = aligned_zeros((vectors * 2 * int(lengths.sum()), WIDE), np.float32)
        self._fresh = aligned_zeros((vectors * WIDE,), np.float32)
        self._last = np.zeros(len(channels))
        self.seen = 0

    def reset(self) -> None:
        self._pyramid[:] = 0
        self.seen = 0

    def push(self, data: Floats, frames: Indices, offset: int) -> Singles:
        """Take `data` (sample, channel).

        Gives E (frame, frequency, channel) in the signal's unit squared times seconds, for the
        frames whose newest samples are the rows `frames + offset` of `data`.
        """
        data = np.ascontiguousarray(data) if self._picks is None else data.take(self._picks, axis=1)
        return self._take(data, self._column, frames, offset)

    def coast(self, count: int, frames: Indices, offset: int) -> Singles:
        """`push` for `count` more samples that stay at the last value."""
        return self._take(np.tile(self._last, (count, 1)), 0, frames, offset)

    def _take(self, data: Floats, column: int, frames: Indices, offset: int) -> Singles:
        energy = np.empty((len(frames), *self._shape), np.float32)
        _push(
            data, column, frames, offset, self.seen, self._last, self._fresh, self._pyramid,
            self._rings, self._tiles, self._kernels, energy,
        )  # fmt: skip
        self.seen += len(data)
        return energy


@kernel
def _push(
    data: Floats, column: int, frames: Indices, offset: int, seen: int, last: Floats,
    fresh: Singles, pyramid: Singles, rings: Indices, tiles: Indices, kernels: Singles,
    energy: Singles,
) -> None:  # fmt: skip
    width, vectors = last.size, fresh.size // WIDE
    size, frame = pyramid.shape[0] // vectors, 0
    for row in range(data.shape[0]):
        now = seen + row
        for c in range(width):
            value = data[row, np.uint64(column + c)]
            fresh[c] = value - last[c] if now else 0.0
            last[c] = value

        # Store the new difference, and make one on each level whose turn it is.
        for level in range(rings.shape[0]):
            length = rings[level, 1]
            at = rings[level, 0] + (now >> level) % length
            for v in range(vectors):
                new, newest = load(fresh, (v * WIDE,)), v * size + at + length
                store(pyramid, (newest - length, 0), new)
                store(pyramid, (newest, 0), new)
                if not now >> level & 1:
                    new = spread(np.float32(0))
                    for tap in range(_TAPS // 2):  # the filter is symmetric, and of even length
                        older = load(pyramid, (newest - _TAPS + 1 + tap, 0))
                        pair = load(pyramid, (newest - tap, 0)) + older
                        new = new + spread(_SMOOTHING[tap]) * pair
                    store(fresh, (v * WIDE,), new)
            if now >> level & 1:
                break

        # A matrix product for each tile of frequencies, squared while it is in the registers.
        while frame < frames.size and frames[frame] + offset == row:
            for t in range(tiles.shape[0]):
                level, then, taps = tiles[t, 0], now - tiles[t, 2], tiles[t, 6]
                phase = (then & (1 << level) - 1) * tiles[t, 3] >> level
                at, length = tiles[t, 7] + phase * ROWS * taps, rings[level, 1]
                oldest = rings[level, 0] + (then >> level) % length + length + 1 - tiles[t, 5]
                for v in range(vectors):
                    w = products(pyramid, (v * size + oldest, 0), kernels, at, taps, taps)
                    for f in range(_TOGETHER):
                        power = w[f] * w[f] + w[f + _TOGETHER] * w[f + _TOGETHER]
                        lanes = (width - v * WIDE) * (f < tiles[t, 4])
                        store_first(energy, (frame, tiles[t, 1] + f, v * WIDE), power, lanes)
            frame += 1
