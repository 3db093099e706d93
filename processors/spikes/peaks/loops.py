"""The loops of the search for candidates."""

import numpy as np
from numpy.typing import NDArray

from streamer.chunk import Floats, Mask
from streamer.kernels import kernel, part

REFERENCED = 6  # electrodes, at least, for their median to be taken out
_FINE = 3  # scales that are searched apart from the rest, since a slow wave would hide its spike


@kernel
def against_median(
    recorded: Floats, ordered: Floats, electrodes: Mask, missing: Mask, plain: Floats
) -> None:
    """`ordered` has the electrodes of each frame and scale sorted, with the missing ones last."""
    for frame in range(recorded.shape[0]):
        count = 0
        for c in range(electrodes.size):
            count += electrodes[c] & ~missing[frame, c]
        for s in range(recorded.shape[1]):
            median = 0.0
            if count >= REFERENCED:
                median = (ordered[frame, s, count // 2] + ordered[frame, s, (count - 1) // 2]) / 2
            for c in range(electrodes.size):
                shared = electrodes[c] & ~missing[frame, c]
                plain[frame, s, c] = recorded[frame, s, c] - (median if shared else 0.0)


@part
def _raise(highest: Floats, sizes: Floats, first: int, usual: float, spread: float) -> None:
    """To the excess of one row of sizes, wherever that is higher."""
    for i in range(highest.size):
        excess = (sizes[np.uint64(first + i)] - usual) / spread
        highest[i] = excess if excess > highest[i] else highest[i]


@part
def widened(values: Floats, reach: int) -> Floats:
    """The largest within `reach` of each."""
    out = np.empty(values.size)
    for i in range(values.size):
        out[i] = values[i]
    for shift in range(1, reach + 1):
        for i in range(values.size - shift):
            later = values[np.uint64(i + shift)]
            out[i] = later if later > out[i] else out[i]
        for i in range(values.size - shift):
            at = np.uint64(i + shift)
            out[at] = values[i] if values[i] > out[at] else out[at]
    return out


@part
def _highest(
    sizes: Floats, first: int, count: int, usual: Floats, spread: Floats, low: int, high: int
) -> Floats:
    """The excess of `count` frames, in whichever kind and scale from `low` to `high` has most."""
    highest = np.empty(count)
    for i in range(count):
        highest[i] = -np.inf
    for kind in range(sizes.shape[0]):
        for s in range(low, high):
            _raise(highest, sizes[kind, s], first, usual[kind, s, 0], spread[kind, s, 0])
    return highest


@part
def _scale(sizes: Floats, column: int, usual: Floats, spread: Floats, coarse: int) -> int:
    best, most = 0, -np.inf
    for s in range(_FINE * coarse, sizes.shape[1] if coarse else _FINE):
        for kind in range(2):
            excess = (sizes[kind, s, column] - usual[kind, s, 0]) / spread[kind, s, 0]
            best, most = s if excess > most else best, max(most, excess)
    return best


@kernel
def loudest(
    sizes: Floats, first: int, count: int, usual: Floats, spread: Floats, reach: int
) -> Floats:
    """The largest excess within `reach` of each of `count` frames."""
    return widened(_highest(sizes, first, count, usual, spread, np.intp(0), sizes.shape[1]), reach)


@kernel
def peaks(
    sizes: Floats, first: int, count: int, usual: Floats, spread: Floats, least: float,
    apart: int, same: int,
) -> NDArray[np.intp]:  # fmt: skip
    """(peak, 2): the frame, counted from `first`, and the scale. They lie `apart` in each search.

    A peak of the coarse scales must also exceed the fine ones within `same` frames.
    """
    edges, length = (np.intp(0), np.intp(_FINE), sizes.shape[1]), count + 2 * apart
    fine = _highest(sizes, first - apart, length, usual, spread, edges[0], edges[1])
    coarse = _highest(sizes, first - apart, length, usual, spread, edges[1], edges[2])
    tops, rival = (widened(fine, apart), widened(coarse, apart)), widened(fine, same)
    found, held = np.empty((2 * count, 2), np.intp), 0
    for i in range(apart, apart + count):
        for search in range(2):
            height = coarse[i] if search else fine[i]
            if height >= least and height == tops[search][i] and (not search or height > rival[i]):
                found[held, 0] = i - apart
                found[held, 1] = _scale(sizes, first - apart + i, usual, spread, search)
                held += 1
    return found[:held]
