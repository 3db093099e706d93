"""Whether rows are a curve or events, and the table of events."""

import math
from collections.abc import Mapping

import numpy as np

from sinks.display.words import in_words, readable, titled
from streamer.chunk import Floats
from streamer.result import Array, Schema

_MOST_LISTED = 3  # numbers in one cell of a table
RARE = 2.0  # seconds between rows, from which each is worth a line of a table


def spacing(time: Floats) -> float:
    """The seconds between rows if they come evenly, and so may be joined by lines. Else 0."""
    steps = np.diff(time[:200])
    usual = float(np.median(steps)) if len(steps) > 1 else 0.0
    return usual if usual > 0 and np.mean(np.abs(steps - usual) <= usual / 4) >= 0.8 else 0.0


class Events:
    """A step's rows as a table. `texts` and `names` are its variables of text, and all of them."""

    def __init__(self, schema: Schema) -> None:
        self._variables = {
            name: v
            for name, v in schema.variables.items()
            if not v.standing and not v.display
            if (size := math.prod(len(schema.coords[dim]) for dim in v.dims[1:]))
            if v.dtype == "str" or size <= _MOST_LISTED
        }
        self.names = list(self._variables)
        self.texts = [name for name, v in self._variables.items() if v.dtype == "str"]
        self.header = [titled(name, readable(v.unit)[1]) for name, v in self._variables.items()]

    def wanted(self, time: Floats) -> bool:
        """Rows are events if they have text, or come unevenly or rarely."""
        return bool(self.texts) or not 0 < spacing(time) < RARE

    def rows(self, time: Floats, values: Mapping[str, Array], even: bool) -> Array:
        """The indices to list: of rows that come evenly, only those that say something."""
        if not (self.texts and even):
            return np.arange(len(time))
        said = [(values[name] != "").reshape(len(time), -1).any(axis=1) for name in self.texts]
        return np.flatnonzero(np.any(said, axis=0))

    def cells(self, values: Mapping[str, Array], row: int) -> list[str]:
        return [in_words(values[name][row], v.unit) for name, v in self._variables.items()]
