"""How far each pair is from a baseline stretch, or from the results of another recording."""

from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from processors.fns.coupling import discoveries
from processors.fns.difference import Stretches, p_values
from streamer.chunk import Floats
from streamer.result import Array, Variable

if TYPE_CHECKING:
    import xarray as xr

MEASURES = {"asymmetry": "", "peak": "", "lag": "s"}  # and their units
FEWEST = 4  # windows' worth of signal that a spread needs
RECENT = 10  # rows whose median is judged
_CHANCE = 0.001  # that a normally distributed measure of an unchanged pair passes the limit
_LEAST_SPREAD = 0.01  # of asymmetry and peak; that of lag is one sample
_ABOUT = {
    "p_change": "p-value of no difference from the reference so far; uncorrected",
    "differs": "p_change passes a 5% false-discovery rate",
}


def measures(values: Mapping[str, Array]) -> Floats:
    """(measure, ...): the peak counts by its magnitude, as a rhythm flips its sign at random."""
    return np.array([values["asymmetry"], np.abs(values["peak"]), values["lag"]], dtype=float)


class Moments:
    """Running mean and variance (measure, pair) by Welford's method, leaving NaN out.

    `fresh` is the share of a window that the one before did not hold.
    """

    def __init__(self, pairs: int, fresh: float) -> None:
        self.fresh, self.stretches = fresh, Stretches(fresh)
        self.count = np.zeros(pairs, dtype=np.int64)
        self._mean, self._squares = np.zeros((2, len(MEASURES), pairs))

    def add(self, row: Floats) -> bool:
        """Whether it ends one of the `stretches`."""
        known = ~np.isnan(row).any(axis=0)
        self.count += known
        step = np.where(known, row - self._mean, 0.0)
        self._mean += step / np.maximum(self.count, 1)
        self._squares += step**2 * (1 - 1 / np.maximum(self.count, 1))
        return self.stretches.add(row)

    @property
    def mean(self) -> Floats:
        return np.where(self.count > 0, self._mean, np.nan)

    @property
    def variance(self) -> Floats:
        return self._squares / np.where(self.count > 1, self.count - 1, np.nan)


class Comparison:
    """Compares rows with `reference`, which must be complete before the first `compare`.

    Parameters
    ----------
    fresh
        The share of a row's window that the one before did not hold.
    averaged
        Rows are running averages: only the last one counts, and there is no spread to judge by.
    """

    def __init__(self, reference: Moments, fresh: float, averaged: bool, rate: float) -> None:
        self.reference, self._fresh, self._averaged = reference, fresh, averaged
        self._floor = np.array([[_LEAST_SPREAD], [_LEAST_SPREAD], [1 / rate]])
        self._since = Moments(len(reference.count), fresh)
        unknown = np.full(len(reference.count), np.nan)
        self._test: dict[str, Array] = {"p_change": unknown, "differs": discoveries(unknown)}
        self._recent: deque[Floats] = deque(maxlen=RECENT)
        self._changed, self._judged = np.zeros((2, len(reference.count)), dtype=np.int64)
        self._limit: Floats | None = None

    def variables(self) -> dict[str, Variable]:
        each = ("time", "pair")
        variables = {
            f"{name}_change": Variable(
                each, "float32", unit, f"{_called(name)} less the reference's"
            )
            for name, unit in MEASURES.items()
        }
        if not self._averaged:
            about = f"largest |t| of the three measures, over the latest {RECENT} rows"
            variables["score"] = Variable(each, "float32", about=about)
            variables["changed"] = Variable(each, "bool", about="the score is beyond chance")
            variables["p_change"] = Variable(each, about=_ABOUT["p_change"])
            variables["differs"] = Variable(each, "bool", about=_ABOUT["differs"])
        return variables

    def pending(self) -> dict[str, Array]:
        """The row of a window that comes before the baseline's end."""
        unknown = np.full(len(self._changed), np.nan)
        row = {f"{name}_change": unknown for name in MEASURES}
        return row | self._test | {"score": unknown, "changed": np.zeros(len(unknown), dtype=bool)}

    def compare(self, measured: Floats) -> dict[str, Array]:
        if self._averaged:
            self._since = Moments(len(self._changed), self._fresh)
        if self._since.add(measured):
            found = p_values(self.reference.stretches, self._since.stretches, self._floor)
            if found is not None:
                self._test = {"p_change": found, "differs": discoveries(found)}
        change = measured - self.reference.mean
        row = {f"{name}_change": own for name, own in zip(MEASURES, change, strict=True)}
        return row if self._averaged else row | self._judge(change) | self._test

    def cut(self) -> None:
        self._recent.clear()

    @property
    def compared(self) -> bool:
        return bool((self._since.count * self.reference.count).any())

    def summary(self, labels: list[str]) -> "xr.Dataset":
        import xarray as xr

        before, since = self.reference, self._since
        change = since.mean - before.mean
        effect = change / np.maximum(np.sqrt((before.variance + since.variance) / 2), self._floor)
        columns = {}
        for at, (name, unit) in enumerate(MEASURES.items()):
            columns[f"{name}_reference"] = (
                before.mean[at],
                unit,
                f"the reference's {_called(name)}",
            )
            columns[f"{name}_change"] = (change[at], unit, "difference of the means")
            if not self._averaged:
                columns[f"{name}_effect"] = (effect[at], "", "Cohen's d")
        if not self._averaged:
            judged = np.where(self._judged > 0, self._judged, np.nan)
            columns["changed_share"] = (self._changed / judged, "", "share of rows flagged")
            columns |= {name: (values, "", _ABOUT[name]) for name, values in self._test.items()}
        variables = {
            name: ("pair", values, {"long_name": about} | ({"units": unit} if unit else {}))
            for name, (values, unit, about) in columns.items()
        }
        return xr.Dataset(variables, {"pair": labels})

    def _judge(self, change: Floats) -> dict[str, Array]:
        """A t score of the latest rows, as one window of real EEG varies too much to tell.

        It takes their median: the lag of a single window often jumps far.
        """
        self._recent.append(change)
        ranked = np.sort(self._recent, axis=0)  # NaN last
        count = np.maximum(np.isfinite(ranked).sum(axis=0), 1)
        median = np.take_along_axis(ranked, np.array([count - 1, count]) // 2, axis=0).mean(axis=0)
        # Overlapping windows count for the signal that they add.
        theirs = (self.reference.count - 1) * self.reference.fresh + 1
        theirs = np.where(theirs >= FEWEST - 1e-9, theirs, np.nan)
        ours = (count - 1) * self._fresh + 1
        if self._limit is None:
            self._limit = special.stdtrit(theirs - 1, 1 - _CHANCE / 2)
        spread = np.maximum(np.sqrt(self.reference.variance), self._floor)
        error = spread * np.sqrt(1 / ours + 1 / theirs)
        score = np.where(np.isnan(change), np.nan, np.abs(median) / error).max(axis=0)
        changed = score > self._limit
        self._changed += changed
        self._judged += np.isfinite(score)
        return {"score": score, "changed": changed}


def _called(name: str) -> str:
    return "|peak|" if name == "peak" else name
