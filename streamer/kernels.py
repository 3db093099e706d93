"""The small loops that every live chunk passes.

Between chunks the processor sleeps and its caches go cold. A NumPy call then costs some ten
microseconds however little it does, and these replace a dozen of them.

Samples are taken in while steps compile, and numba compiles one thing at a time. So the loops that
take them in run as NumPy until `compile_for` has been called, with the same results.
"""

from typing import Any

import numpy as np
from numba import njit
from numba.core import event
from numba.core.caching import Cache
from numpy.typing import DTypeLike, NDArray

from streamer.chunk import Floats
from streamer.errors import log, no_room

# Kernels that allocate nothing and take no slices compile in a fraction of the time.
_PLAIN: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
kernel = njit(cache=True, nogil=True, fastmath={"contract"}, **_PLAIN)
summing = njit(cache=True, nogil=True, fastmath={"contract", "reassoc"}, **_PLAIN)  # in any order
part = njit(no_cpython_wrapper=True, fastmath={"contract"}, **_PLAIN)  # only for kernels to call
_brief = njit(cache=True, **_PLAIN)  # to let go of the GIL would take longer

_WAITING = "Compiling the kernels of %s. Later runs reuse them."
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


class _Herald(event.Listener):
    """Says what a first start waits for."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def on_start(self, begun: event.Event) -> None:
        package, name, *_ = *str(begun.data["dispatcher"].py_func.__module__).split("."), ""
        if package == "processors" and name not in self._told:
            self._told.add(name)
            log.info(_WAITING, name, extra={"once": True})

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Herald())


def scaled_rows(
    data: NDArray[Any], stamps: Floats, at: int, count: int, scales: Floats
) -> tuple[Floats, Floats]:
    """Copies of `count` rows from `at` on, the data in double precision and times `scales`."""
    if data.dtype in _compiled:
        _scale_rows(data, at, scales, out := np.empty((count, len(scales))))
    else:
        with np.errstate(all="ignore"):
            out = data[at : at + count] * scales
    return out, stamps[at : at + count].copy()


@_brief
def _scale_rows(data: NDArray[Any], at: int, scales: Floats, out: Floats) -> None:
    for row in range(out.shape[0]):
        for c in range(out.shape[1]):
            out[row, c] = data[at + row, c] * scales[c]


def residual_range(stamps: Floats, first: float, period: float) -> tuple[float, float]:
    """The least and the greatest distance of `stamps` from first + i × period. NaN is far."""
    if _compiled:
        return _residual_range(stamps, first, period)
    with np.errstate(all="ignore"):
        residuals = stamps - first - np.arange(len(stamps)) * period
    low, high = np.fmin.reduce(residuals, initial=np.inf), residuals.max(initial=-np.inf)
    return float(low), float(np.inf if np.isnan(high) else high)


@_brief
def _residual_range(stamps: Floats, first: float, period: float) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for i in range(stamps.size):
        residual = stamps[i] - first - i * period
        low = residual if residual < low else low
        high = high if residual <= high else residual if residual == residual else np.inf
    return low, high


@_brief
def all_within(data: Floats, limit: float) -> bool:
    """False if any value of (sample, channel) is NaN, or as large as `limit`."""
    inside = 0
    for row in range(data.shape[0]):
        for c in range(data.shape[1]):
            inside += abs(data[row, c]) < limit
    return inside == data.size


def sample_times(start: int, count: int, rate: float) -> Floats:
    return np.arange(start, start + count, dtype=float) / rate


def on_line(values: Floats, slope: float, intercept: float) -> tuple[Floats, float]:
    """slope × `values` + intercept, and the least of `values`."""
    if _compiled:
        return (out := np.empty(len(values))), _on_line(values, slope, intercept, out)
    return values * slope + intercept, values.min(initial=np.inf)


@_brief
def _on_line(values: Floats, slope: float, intercept: float, out: Floats) -> float:
    least = np.inf
    for i in range(out.size):
        out[i] = values[i] * slope + intercept
        least = values[i] if values[i] < least else least
    return least


def compile_for(dtype: DTypeLike) -> None:
    """Have every loop ready for a stream of this type."""
    _scale_rows(np.zeros((1, 1), dtype), 0, stamps := np.ones(1), data := np.empty((1, 1)))
    _residual_range(stamps, 0.0, 1.0)
    all_within(data, 1.0)
    _on_line(stamps, 1.0, 0.0, np.empty(1))
    _compiled.add(np.dtype(dtype))
