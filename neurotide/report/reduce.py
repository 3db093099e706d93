"""Means and extremes of rows, in a size that does not depend on how many there are."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from neurotide.report.results import Group
from sinks.display.means import ratio
from streamer.result import Array

BINS = 500
Measure = Callable[..., Array]


@dataclass(frozen=True)
class Course:
    """Finite values gathered in bins of time. Arrays are (bin, ...); `edges` has one more."""

    edges: Array
    sums: Array
    counts: Array
    low: Array
    high: Array

    @property
    def time(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def mean(self) -> Array:
        return ratio(self.sums, self.counts)

    @property
    def overall(self) -> Array:
        """The mean of all rows."""
        return ratio(self.sums.sum(axis=0), self.counts.sum(axis=0))


def course(group: Group, *names: str, measure: Measure = np.asarray, even: bool = True) -> Course:
    """Bin `measure` of the variables, which gives (row, ...). The group must have rows.

    For `even` rows a bin is a whole number of rows wide, so that only a real gap leaves one empty.
    """
    start, width = 0.0, max(group.span.length, 1e-3) / BINS
    if even:
        (time,) = group.first("time", most=200)
        step = float(np.median(np.diff(time))) if len(time) > 1 else 0.0
        step = step if step > 0 else 10 * width
        start, width = time[0] - step / 2, step * math.ceil(width / step)
    bins = int(np.clip((group.span.length - start) // width + 1, 1, BINS + 1))
    made = None
    for time, *columns in group.pieces("time", *names):
        values = np.asarray(measure(*columns), float)
        if made is None:
            shape = (bins, *values.shape[1:])
            made = Course(
                start + width * np.arange(bins + 1),
                *(np.full(shape, fill) for fill in (0.0, 0.0, np.nan, np.nan)),
            )
        places = np.nan_to_num((time - start) // width).clip(0, bins - 1).astype(int)
        order = np.argsort(places, kind="stable")
        places, firsts = np.unique(places[order], return_index=True)
        values = values[order]
        finite = np.isfinite(values)
        values[~finite] = np.nan
        made.sums[places] += np.add.reduceat(np.where(finite, values, 0), firsts)
        made.counts[places] += np.add.reduceat(finite, firsts, dtype=float)
        made.low[places] = np.fmin(made.low[places], np.fmin.reduceat(values, firsts))
        made.high[places] = np.fmax(made.high[places], np.fmax.reduceat(values, firsts))
    assert made is not None
    return made


def average(group: Group, *names: str, measure: Measure = np.asarray) -> Array:
    """The mean of `measure` over all rows, for rows too wide to keep a course of."""
    sums = counts = np.zeros(())
    for columns in group.pieces(*names):
        values = measure(*columns)
        finite = np.isfinite(values)
        sums = sums + np.where(finite, values, 0).sum(axis=0, dtype=float)
        counts = counts + finite.sum(axis=0)
    return ratio(sums, counts)
