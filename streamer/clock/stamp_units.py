"""Time stamps that are not in seconds."""

import math

import numpy as np

from streamer.chunk import Floats

UNITS = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}  # by their seconds


def unit_for_pace(pace: float) -> float:
    """The seconds in one unit of stamps that advance by `pace` each second."""
    return next((unit for unit in UNITS if 0.25 < pace * unit < 4), 1.0)


def unit_of_signal(stamps: Floats, rate: float) -> float:
    """From consecutive stamps. One jump among them does not mislead it, nor do short lumps."""
    if (lag := len(stamps) // 4) < 1:
        return 1.0
    return unit_for_pace(float(np.median(stamps[lag:] - stamps[:-lag])) * rate / lag)


def unit_on_clock(stamp: float, clock: float, near: float) -> float | None:
    """The unit in which `stamp` is within `near` seconds of a clock's reading."""
    fits = (unit for unit in (1.0, *UNITS) if math.isclose(stamp * unit, clock, abs_tol=near))
    return next(fits, None)
