"""Means that leave out what is bad or missing."""

import numpy as np

from streamer.result import Array, Schema

_LARGEST = 1e100  # leaves room for sums, and for the margins of an axis


def ratio(sums: Array, counts: Array) -> Array:
    """NaN where nothing was counted."""
    return sums / np.where(counts > 0, counts, np.nan)


def mean_of(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """The mean of the finite values, and NaN without a warning if there are none."""
    finite = np.isfinite(values)
    return ratio(np.where(finite, values, 0).sum(axis, dtype=float), finite.sum(axis))


def unless(values: Array, bad: Array) -> Array:
    """NaN where `bad`, which has the leading dimensions of `values`."""
    return np.where(bad.reshape(bad.shape + (1,) * (values.ndim - bad.ndim)), np.nan, values)


def drawable(values: Array) -> Array:
    """Real numbers: a complex one's magnitude, and NaN for one that no axis can hold."""
    values = np.abs(values) if values.dtype.kind == "c" else values
    if values.dtype.kind == "f" and values.itemsize > 4:
        return unless(values, np.abs(values) > _LARGEST)
    return values


def masked(schema: Schema, name: str) -> bool:
    """Whether the step's `bad` says which values of this variable to leave out."""
    bad, variable = schema.variables.get("bad"), schema.variables[name]
    if bad is None or name == "bad" or bad.dtype != "bool" or bad.standing:
        return False
    return variable.dims[: len(bad.dims)] == bad.dims


def is_mask(schema: Schema, name: str) -> bool:
    """Whether this is a `bad` that shows as the holes in other variables."""
    return name == "bad" and any(masked(schema, other) for other in schema.variables)
