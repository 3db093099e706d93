"""A spectrum's 1/f line, and its highest peak.

It follows Donoghue and others 2020, doi:10.1038/s41593-020-00744-x, but does not fit the peaks'
shapes: it only finds where they lie, and leaves out what they add there.
"""

import math

import numpy as np
from numba import njit

from streamer.chunk import Floats

_MOST_PEAKS, _STANDS_OUT = 8, 2.0  # the second in deviations of what is left
_NARROWEST, _WIDEST = 0.5, 6.0  # Hz: a peak's σ
_REACH = 0.1  # the natural log of power, down to which a peak holds its frequencies
_kernel = njit(cache=True, nogil=True, fastmath={"contract", "reassoc"}, error_model="numpy")
_part = njit(inline="always")


@_kernel
def aperiodic(freqs: Floats, logs: Floats, first: int, stop: int) -> tuple[Floats, Floats]:
    """For the natural `logs` (channel, freq) of power, at evenly spaced `freqs`.

    Returns
    -------
    peak, exponent
        (channel,): where it is highest over the line, from index `first` up to `stop`, and the
        power of f by which the line falls. NaN where a log is infinite.
    """
    count, places, step = len(freqs), np.log(freqs), freqs[1] - freqs[0]
    peaks, exponents = np.full(len(logs), np.nan), np.full(len(logs), np.nan)
    every, below, rest, held = np.ones(count), np.empty(count), np.empty(count), np.empty(count)
    for c in range(len(logs)):
        own = logs[c]
        level, slope = _line(places, own, every)
        if not math.isfinite(level):
            continue
        for f in range(count):
            below[f] = own[f] <= level + slope * places[f]
        if below.sum() > 1:
            level, slope = _line(places, own, below)
        for f in range(count):
            rest[f], held[f] = own[f] - level - slope * places[f], 0.0
        _find_peaks(rest, held, step)
        for f in range(count):
            rest[f] = min(own[f], level + slope * places[f]) if held[f] > _REACH else own[f]
        level, slope = _line(places, rest, every)
        for f in range(count):
            rest[f] = own[f] - level - slope * places[f]
        at, top = first, rest[first]
        for f in range(first, stop):
            at, top = (f, rest[f]) if rest[f] > top else (at, top)
        left, right = rest[max(at - 1, 0)], rest[min(at + 1, count - 1)]
        shift = (right - left) / (4 * top - 2 * (left + right)) if left < top > right else 0.0
        peaks[c], exponents[c] = freqs[at] + shift * step, -slope
    return peaks, exponents


@_part
def _line(x: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
    """The level and the slope, by least squares."""
    n = sx = sy = sxx = sxy = 0.0
    for f in range(len(x)):
        w = weights[f]
        n, sx, sy = n + w, sx + w * x[f], sy + w * y[f]
        sxx, sxy = sxx + w * x[f] * x[f], sxy + w * x[f] * y[f]
    slope = (n * sxy - sx * sy) / (n * sxx - sx * sx)
    return (sy - slope * sx) / n, slope


@_part
def _find_peaks(rest: Floats, held: Floats, step: float) -> None:
    """Move Gaussians from `rest` to `held`, the highest first. One at an end is no peak."""
    count = len(rest)
    for _ in range(_MOST_PEAKS):
        at, height, total, squares = 0, rest[0], 0.0, 0.0
        for f in range(count):
            at, height = (f, rest[f]) if rest[f] > height else (at, height)
            total, squares = total + rest[f], squares + rest[f] * rest[f]
        if height <= 0 or height**2 <= _STANDS_OUT**2 * (squares / count - (total / count) ** 2):
            return
        half = 1
        while half < count and not (
            (at - half > 0 and rest[at - half] <= height / 2)
            or (at + half < count and rest[at + half] <= height / 2)
        ):
            half += 1
        sigma = min(max(half / 1.1774, _NARROWEST / step), _WIDEST / step)
        inside, fall = min(at, count - 1 - at) > sigma, math.exp(-0.5 / sigma**2)
        ratio = fall
        for k in range(min(count, int(4 * sigma) + 1)):
            for f in range(at - k, at + k + 1, max(2 * k, 1)):
                if 0 <= f < count:
                    rest[f] -= height
                    held[f] += height * inside
            height, ratio = height * ratio, ratio * fall * fall
