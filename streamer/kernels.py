"""The small loops that every live chunk passes.

Between chunks the processor sleeps and its caches go cold. A NumPy call then costs some ten
microseconds however little it does, and these replace a dozen of them.

Samples are taken in while steps compile, and numba compiles one thing at a time. So the loops that
take them in run as NumPy until `compile_for` has been called, with the same results.
"""

from typing import Any

import numpy as np
from numba import njit
from numba.core.caching import Cache
from numpy.typing import DTypeLike, NDArray

from streamer.chunk import Floats
from streamer.errors import log, no_room

# Kernels that allocate nothing and take no slices compile in a fraction of the time.
_PLAIN: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
kernel = njit(cache=True, nogil=True, fastmath={"contract"}, **_PLAIN)
summing = njit(cache=True, nogil=True, fastmath={"contract", "reassoc"}, **_PLAIN)  # in any order
part = njit(no_cpython_wrapper=True, fastmath={"contract"}, **_PLAIN)  # only for kernels to call

_compiled: set[np.dtype[Any]] = set()
_save = Cache.save_overload


def _save_if_room(*arguments: Any) -> None:
    try:
        _save(*arguments)
    except OSError as error:
        if not no_room(error):
            raise
        log.debug("Compiled code is not kept: %s", error)


# numba has no setting for this, and a full disk would fail every step that has to compile.
Cache.save_overload = _save_if_room


def scaled_rows(
    data: NDArray[Any], stamps: Floats, at: int, count: int, scales: Floats
) -> tuple[Floats, Floats]:
    """Copies of `count` rows from `at` on, the data in double precision and times `scales`."""
    if data.dtype in _compiled:
        return _scaled_rows(data, stamps, at, count, scales)
    with np.errstate(all="ignore"):
        return data[at : at + count] * scales, stamps[at : at + count].copy()


@njit(cache=True)
def _scaled_rows(
    data: NDArray[Any], stamps: Floats, at: int, count: int, scales: Floats
) -> tuple[Floats, Floats]:
    out = np.empty((count, len(scales)))
    for row in range(count):
        source, target = data[at + row], out[row]
        for c in range(len(scales)):
            target[c] = source[c] * scales[c]
    return out, stamps[at : at + count].copy()


def residual_range(stamps: Floats, first: float, period: float) -> tuple[float, float]:
    """The least and the greatest distance of `stamps` from first + i × period. NaN is far."""
    if _compiled:
        return _residual_range(stamps, first, period)
    with np.errstate(all="ignore"):
        residuals = stamps - first - np.arange(len(stamps)) * period
    low, high = np.fmin.reduce(residuals, initial=np.inf), residuals.max(initial=-np.inf)
    return float(low), float(np.inf if np.isnan(high) else high)


@njit(cache=True)
def _residual_range(stamps: Floats, first: float, period: float) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for i in range(len(stamps)):
        residual = stamps[i] - first - i * period
        low, high = min(low, residual), max(high, residual if residual == residual else np.inf)
    return low, high


@njit(cache=True)
def all_within(data: Floats, limit: float) -> bool:
    """False if any value is NaN, or as large as `limit`."""
    outside = 0
    for value in data.ravel():
        outside += not abs(value) < limit
    return outside == 0


@njit(cache=True)
def sample_times(start: int, count: int, rate: float) -> Floats:
    return np.arange(start, start + count) / rate


def on_line(values: Floats, slope: float, intercept: float) -> tuple[Floats, float]:
    """slope × `values` + intercept, and the least of `values`."""
    return (_on_line if _compiled else _on_line.py_func)(values, slope, intercept)


@njit(cache=True)
def _on_line(values: Floats, slope: float, intercept: float) -> tuple[Floats, float]:
    return values * slope + intercept, values.min() if len(values) else np.inf


def compile_for(dtype: DTypeLike) -> None:
    """Have every loop ready for a stream of this type."""
    data, stamps = _scaled_rows(np.zeros((1, 1), dtype), np.zeros(1), 0, 1, np.ones(1))
    _residual_range(stamps, 0.0, 1.0)
    all_within(data, 1.0)
    _on_line(sample_times(0, 1, 1.0), 1.0, 0.0)
    _compiled.add(np.dtype(dtype))
