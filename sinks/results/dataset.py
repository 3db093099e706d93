"""Results as xarray objects, labelled alike in memory, in a file and in a subscriber."""

import threading
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from sinks.results.survey import Survey
from sinks.wire import to_json
from streamer.channels.description import Description
from streamer.chunk import Chunk
from streamer.result import Array, Result, Schema, Variable
from streamer.sink import Sink, Summaries, stored

FORMAT_VERSION = 1
TIME_ATTRS = {"units": "s"}
_BYTES = attrgetter("nbytes")


def plain_attrs(attrs: Mapping[str, Any]) -> dict[str, str | int | float]:
    """Attributes that netCDF can hold: text and numbers stay, and all else becomes JSON."""
    return {
        key: value
        if isinstance(value, str | int | float) and not isinstance(value, bool)
        else to_json(value).decode()
        for key, value in attrs.items()
    }


def root_attrs(about: Mapping[str, Any]) -> dict[str, str | int | float]:
    return plain_attrs({"format": "neurotide results", "format_version": FORMAT_VERSION, **about})


def variable_attrs(variable: Variable) -> dict[str, str]:
    attrs = {"units": variable.unit, "long_name": variable.about}
    return {key: value for key, value in attrs.items() if value}


class Labeller:
    """Makes datasets that follow one schema."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        used = {dim for variable in schema.variables.values() for dim in variable.dims}
        coords = {
            dim: (
                dim,
                np.asarray(labels),
                {"units": schema.units[dim]} if dim in schema.units else {},
            )
            for dim, labels in schema.coords.items()
            if dim in used
        }
        self.labels = xr.Dataset(coords=coords, attrs=plain_attrs(schema.attrs))

    def dataset(self, time: Array, values: Mapping[str, Array]) -> xr.Dataset:
        """Variables that `values` lacks are empty."""
        variables = {
            name: (
                variable.dims,
                np.asarray(values[name], variable.dtype)
                if name in values
                else self._schema.empty(name),
                variable_attrs(variable),
            )
            for name, variable in self._schema.variables.items()
        }
        variables["time"] = (("time",), time, TIME_ATTRS)
        return xr.Dataset(variables, self.labels.coords, dict(self.labels.attrs))


class Rows:
    """The results of one output that have not been stored yet."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.standing: dict[str, Array] = {}
        self._running = [name for name, v in schema.variables.items() if not v.standing]
        self._fixed = [name for name, v in schema.variables.items() if v.standing]
        self._pieces: list[Array] = []  # in one list, as many would wake the garbage collector

    def add(self, result: Result) -> int:
        """Keep a result, and tell its size in bytes."""
        values = result.values
        for name in self._fixed:
            if name in values:
                self.standing[name] = values[name]
        if not len(result.time):
            return 0
        piece = [result.time, *[values[name] for name in self._running]]
        self._pieces += piece
        return sum(map(_BYTES, piece)) + 128 * len(piece)

    def take(self) -> dict[str, Array]:
        """`time` and each variable with rows, joined. Empty if there are no rows."""
        pieces, self._pieces = self._pieces, []
        names = ["time", *self._running] if pieces else []
        return {name: np.concatenate(pieces[at :: len(names)]) for at, name in enumerate(names)}


class Collector(Sink):
    """Keeps every result in memory. `tree` has them at the end, as the results file would."""

    tree: xr.DataTree

    def __init__(self) -> None:
        self._survey: Survey | None = None
        self._digesting = threading.Lock()

    def begin(self, outputs: Mapping[str, Schema], about: Mapping[str, Any]) -> None:
        self._about = about
        self._rows = {name: Rows(schema) for name, schema in stored(outputs).items()}

    def write(self, name: str, result: Result, stamp: float) -> None:
        self._rows[name].add(result)

    def watch(self, description: Description) -> Callable[[Chunk], None]:
        self._survey = Survey(description)
        return self._survey.add

    def tend(self) -> None:
        if self._survey:
            with self._digesting:
                self._survey.digest()

    def end(self, summaries: Summaries) -> None:
        groups = {"/": xr.Dataset(attrs=root_attrs(self._about))}
        for name, rows in self._rows.items():
            values = rows.take() | rows.standing
            groups[name] = Labeller(rows.schema).dataset(values.get("time", np.empty(0)), values)
        with self._digesting:
            groups |= {"signal": self._survey.dataset()} if self._survey else {}
        self.tree = xr.DataTree.from_dict(groups | dict(summaries))
