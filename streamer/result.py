"""What a step gives: a schema at set-up, then results that follow it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.channels.description import Description
from streamer.chunk import Floats

Array = NDArray[Any]


@dataclass(frozen=True)
class Variable:
    """One array of a step's output.

    Attributes
    ----------
    dims
        With `time` first, each result adds rows. Without it the variable is *standing*: a result
        that carries it replaces it, late subscribers are sent it, and the file keeps the last.
    dtype
        A NumPy name such as `float32`, or `str` for text.
    display
        For plots alone: sent on `view/<step>` while someone listens, and never stored.
    """

    dims: tuple[str, ...]
    dtype: str = "float64"
    unit: str = ""
    about: str = ""
    display: bool = False

    @property
    def standing(self) -> bool:
        return self.dims[:1] != ("time",)


@dataclass(frozen=True)
class Schema:
    """The variables of an output, and the labels along their dimensions.

    Every dimension of a variable with rows, but `time`, needs an entry in `coords`. `units` holds
    the units of coordinates. `attrs` holds values that JSON can carry.
    """

    variables: Mapping[str, Variable]
    coords: Mapping[str, Sequence[Any] | Array] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def empty(self, name: str) -> Array:
        """The variable before it has any value: no rows, or NaN (zero) all over if standing."""
        variable = self.variables[name]
        values = np.zeros([len(self.coords.get(dim, ())) for dim in variable.dims], variable.dtype)
        if values.dtype.kind == "f":
            values[...] = np.nan
        return values


@dataclass(slots=True)
class Result:
    """Rows of an output.

    `time` (row,) is the instant that each row describes. Steps count it in seconds from the first
    sample; the engine turns that into the LSL clock on the way to a live sink. `values` holds every
    variable with rows, unless there are none, and the standing variables that changed.
    """

    time: Floats
    values: dict[str, Array]


def signal_schema(description: Description) -> Schema:
    """The output of a signal step."""
    units = set(description.units)
    unit = units.pop() if len(units) == 1 else "see channel_units"
    return Schema(
        {
            "data": Variable(("time", "channel"), "float64", unit, "signal"),
            "bad": Variable(("time", "channel"), "bool", about="touched by a bad sample"),
        },
        coords={"channel": description.labels},
        attrs={"rate": description.rate, **channel_attrs(description)},
    )


def channel_attrs(description: Description) -> dict[str, Any]:
    """What a plot needs to know of the channels, for `Schema.attrs`."""
    return {
        "channel_types": list(description.types),
        "channel_units": list(description.units),
        "channel_positions": {name: list(xyz) for name, xyz in description.positions.items()},
    }


MARKERS = Schema({"label": Variable(("time",), "str", about="the marker's text or number")})
GAPS = Schema(
    {
        "duration": Variable(("time",), "float64", "s"),
        "lost": Variable(("time",), "int64", about="samples missing"),
        "cause": Variable(("time",), "str"),
    }
)
