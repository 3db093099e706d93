"""The instants near each marker at which a sensor's signal comes to life.

A signal's *activity* is its range over the last 20 ms. That rises at a step of either sign, at a
pulse and at the start of a tone or of a flicker, and it ignores offsets and slow drift.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from streamer.chunk import Floats

_MEMORY, _FEWEST = 0.02, 5  # of the activity: seconds, and samples
_POOLED = 200  # values of each window that tell the noise

Read = Callable[[int, int], Floats]  # the samples from a start to a stop; NaN where there are none


class Edges(NamedTuple):
    """Of one marker. A `direction` is that of a lasting change of level, or else 0."""

    lags: Floats
    directions: Floats


class _Window(NamedTuple):
    lags: Floats
    values: Floats
    activity: Floats


def find_edges(read: Read, rate: float, times: Floats, within: tuple[float, float]) -> list[Edges]:
    """For each of `times`, the edges `within` these seconds of it, each at half of its height."""
    width = max(_FEWEST, math.ceil(_MEMORY * rate))

    def windows() -> Iterator[_Window]:
        for time in times:
            start = math.floor((time + within[0]) * rate) - 2 * width
            values = read(start, math.ceil((time + within[1]) * rate) + 2 * width)
            lags = (start + np.arange(len(values))) / rate - time
            yield _Window(lags, values, _activity(values, width))

    floor, threshold = _levels(windows())
    found = [_edges(window, width, floor, threshold) for window in windows()]
    inside = [(within[0] <= edges.lags) & (edges.lags <= within[1]) for edges in found]
    return [Edges(e.lags[keep], e.directions[keep]) for e, keep in zip(found, inside, strict=True)]


def _activity(values: Floats, width: int) -> Floats:
    trailing = {"size": width, "origin": (width - 1) // 2}
    missing = ~np.isfinite(values)
    known = np.where(missing, 0.0, values)
    activity = maximum_filter1d(known, **trailing) - minimum_filter1d(known, **trailing)
    activity[maximum_filter1d(missing, **trailing)] = activity[: width - 1] = np.nan
    return activity


def _levels(windows: Iterator[_Window]) -> tuple[float, float]:
    """The activity at rest, and that which only a response passes."""
    before, whole, peaks = list[Floats](), list[Floats](), []
    for lags, _, activity in windows:
        known = np.isfinite(activity)
        for pool, part in ((before, activity[known & (lags < 0)]), (whole, activity[known])):
            pool.append(part[:: 1 + len(part) // _POOLED].copy())
        peaks.append(activity[known].max(initial=0.0))
    # A long tone fills most of a window, and a quick train of stimuli the part before the marker.
    pools = [pool for pool in map(np.concatenate, (before, whole)) if len(pool)]
    noise = [np.percentile(pool, [5, 25]) for pool in pools]
    ceiling, floor = min(
        ((max(1.25 * usual, usual + 8 * (usual - low)), usual) for low, usual in noise),
        default=(math.inf, 0.0),
    )
    heights = [peak for peak in peaks if peak > ceiling]
    if not heights:
        return floor, math.inf
    return floor, max(ceiling, floor + (float(np.percentile(heights, 75)) - floor) / 4)


def _edges(window: _Window, width: int, floor: float, threshold: float) -> Edges:
    lags, values, activity = window
    restless = np.flatnonzero(~(activity <= threshold))
    found = []
    for at in restless[1:][np.diff(restless) > 1 + width // 4]:
        ahead = activity[at : at + 2 * width]
        if len(ahead) < 2 * width or np.isnan(ahead).any():
            continue
        # A tone swings to both sides, and has begun when it is half way to the first.
        swing = np.abs(values[at : at + 2 * width] - np.median(values[at - width : at])).max()
        half = max(threshold, (floor + min(ahead.max(), swing + floor / 2)) / 2)
        over = at + int(np.argmax(ahead >= half))
        lag = np.interp(half, activity[over - 1 : over + 1], lags[over - 1 : over + 1])
        change = np.mean(values[over : over + width]) - np.mean(values[at - width : at])
        found.append((lag, np.sign(change) * (abs(change) > (half - floor) / 2)))
    return Edges(*np.reshape(found, (-1, 2)).T)
