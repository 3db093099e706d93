"""A variable of an earlier step, as a value for every sample."""

import numpy as np

from processors.feedback.envelope import Envelope
from processors.feedback.expression import Term
from streamer.chunk import Floats
from streamer.result import Result, Schema


class Upstream:
    """Each row holds from the sample at which its step's `delay` makes it known, until the next.

    That sample does not depend on the chunk in which the row came, so neither does the feedback.

    Attributes
    ----------
    step
        The name of the step.
    known
        No row is still to come for the samples before this index.
    """

    def __init__(self, term: Term, schema: Schema, rate: float, order: int) -> None:
        assert term.source is not None
        self.step, self._source, self._absolute = term.source.step, term.source, term.absolute
        self._schema, self._rate = schema, rate
        self._wait = float(schema.attrs.get("delay", 0.0))
        size = int(np.prod([len(indices) for indices in term.source.indices.values()]))
        self._columns = size if term.band else 1
        self.envelope = Envelope(term.band, order, rate, size) if term.band else None
        self.cut()

    def cut(self) -> None:
        self.known = 0
        self._from, self._rows = np.array([-1]), np.full((1, self._columns), np.nan)
        if self.envelope:
            self.envelope.reset()

    def add(self, result: Result) -> None:
        if not len(result.time) or self._source.variable not in result.values:
            return
        rows = self._select(result, self._source.variable).astype(float)
        for flag in ("bad", "edge"):
            variable = self._schema.variables.get(flag)
            if variable and flag != self._source.variable and self._fits(variable.dims):
                rows = np.where(self._select(result, flag), np.nan, rows)
        rows = (np.abs(rows) if self._absolute else rows).reshape(len(rows), -1)
        if self.envelope is None:
            rows = _mean(rows)[:, None]
        starts = np.ceil((result.time + self._wait) * self._rate - 1e-6).astype(np.int64)
        self._from = np.maximum.accumulate(np.concatenate([self._from, starts]))
        self._rows = np.concatenate([self._rows, rows])
        self.known = int(self._from[-1]) + 1

    def take(self, start: int, stop: int) -> Floats:
        """(sample,): the mean of the selection; NaN where it has none. Calls go on in order."""
        which = self._from.searchsorted(np.arange(start, stop), "right") - 1
        held = self._rows[which]
        self._from, self._rows = self._from[which[-1] :], self._rows[which[-1] :]
        if self.envelope is None:
            return held[:, 0]
        good = np.isfinite(held)
        return _mean(np.where(good, self.envelope(np.where(good, held, 0.0)), np.nan))

    def _fits(self, dims: tuple[str, ...]) -> bool:
        own = ("time", *self._source.indices)
        return dims[:1] == ("time",) and dims == tuple(dim for dim in own if dim in dims)

    def _select(self, result: Result, name: str) -> Floats:
        """With an axis for each dimension of the selection, also for those that `name` lacks."""
        values, dims = np.asarray(result.values[name]), self._schema.variables[name].dims
        for axis, (dim, indices) in enumerate(self._source.indices.items(), start=1):
            values = values.take(indices, axis) if dim in dims else np.expand_dims(values, axis)
        return values


def _mean(rows: Floats) -> Floats:
    """Of each row's finite values."""
    good = np.isfinite(rows)
    count = good.sum(axis=1)
    return np.where(good, rows, 0.0).sum(axis=1) / np.where(count, count, np.nan)
