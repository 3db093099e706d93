"""The results file: netCDF-4, with a group for each output, written as the results come."""

import contextlib
import math
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from time import monotonic
from typing import Any

import h5netcdf
import h5py
import numpy as np

from sinks.results.dataset import (
    TIME_ATTRS,
    Labeller,
    Rows,
    plain_attrs,
    root_attrs,
    variable_attrs,
)
from sinks.results.staged_file import StagedFile
from sinks.results.survey import Survey
from sinks.wire import STATUS
from streamer.channels.description import Description
from streamer.chunk import Chunk
from streamer.errors import NeurotideError, WriteError, log, no_room, refuse_to_replace
from streamer.result import Array, Result, Schema, Variable
from streamer.sink import Sink, Summaries, stored

_HELD_BYTES = 8 << 20
_HELD_SECONDS = 1.0
_CHUNK_BYTES = 64 << 10
_STATUS = {
    "latency": Variable(("time",), unit="s"),
    "received": Variable(("time",), "int64"),
    "lost": Variable(("time",), "int64"),
    "measured_rate": Variable(("time",), unit="Hz"),
    "lag": Variable(("time", "step"), unit="s"),
    "load": Variable(("time", "step")),
}


class ResultsFile(Sink):
    """Holds a few megabytes, or one second, of results; the rest is on disk.

    It never replaces a file. If the stream changes, later results go to `name-2.nc` and so on.
    The attribute `complete` is 1 once a file was closed in good order, with no step failed.

    After a failed write the file keeps what it held, and the next `tend` or `end` raises, once.
    """

    def __init__(self, path: Path, attrs: Mapping[str, str] | None = None) -> None:
        refuse_to_replace(path)
        self._first = self.path = path
        self._attrs = dict(attrs or {})
        self._lock = threading.Lock()  # for the rows; never held while the disk is busy
        self._writing = threading.RLock()
        self._file: Any = None
        self._staged: StagedFile
        self._unsaid: WriteError | None = None
        self._failed = self._made = False
        self._rows: dict[str, Rows] = {}
        self._survey: Survey | None = None
        self._failures: dict[str, str] = {}
        self._held, self._due = 0, 0.0

    def prepare(self, about: Mapping[str, Any]) -> None:
        with self._writing:
            if self._file is None and not self._failed:
                self._create(about)

    def begin(self, outputs: Mapping[str, Schema], about: Mapping[str, Any]) -> None:
        with self._writing:
            self.prepare(about)
            if self._file is None:
                return
            self._file.attrs.update(root_attrs(about) | self._attrs)
            self._rows = {name: Rows(schema) for name, schema in stored(outputs).items()}
            for name, rows in self._rows.items():
                _lay_out(self._file.create_group(name), rows.schema)
            self._commit(only_rows=False)

    def _create(self, about: Mapping[str, Any]) -> None:
        part = 1
        while self.path.exists():
            part += 1
            self.path = self._first.with_stem(f"{self._first.stem}-{part}")
        if part > 1:
            log.warning("Results go on in %s.", self.path)
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._staged = StagedFile(self.path)
        except OSError as error:
            if no_room(error) or part > 1:
                return self._give_up(error)
            raise NeurotideError(
                f"Cannot write {self.path}: {error.strerror}. Choose a folder that you may "
                "write to."
            ) from None
        self._rows, self._made = {}, True
        # Rows are only appended, so a larger cache would hold what is never read.
        self._file = h5netcdf.File(self._staged, "w", rdcc_nbytes=2 * _CHUNK_BYTES)
        self._file.attrs.update(root_attrs(about) | self._attrs | {"complete": 0})
        self._file.flush()  # only writes h5netcdf's own attribute
        return self._commit(only_rows=False)

    def write(self, name: str, result: Result, stamp: float) -> None:
        with self._lock:
            if self._file is not None and name in self._rows:
                self._held += self._rows[name].add(result)

    def watch(self, description: Description) -> Callable[[Chunk], None]:
        survey = self._survey = Survey(description)
        return lambda chunk: survey.add(chunk) if self._file is not None else None

    def report(self, status: Mapping[str, Any]) -> None:
        steps = status["steps"]
        with self._writing:
            if self._file is None or not self._rows or status["start"] is None or not steps:
                return
            if STATUS not in self._rows:
                self._file.attrs["start"] = status["start"]
                schema = Schema(_STATUS, {"step": list(steps)})
                _lay_out(self._file.create_group(STATUS), schema)
                with self._lock:
                    self._rows[STATUS] = Rows(schema)
                self._commit(only_rows=False)
        row = {
            key: np.array(
                [[s[key] for s in steps.values()] if key in ("lag", "load") else status[key]],
                v.dtype,
            )
            for key, v in _STATUS.items()
        }
        self.write(STATUS, Result(np.array([status["stamp"]]), row), 0.0)

    def fail(self, name: str, why: str) -> None:
        self._failures[name] = why

    def tend(self) -> None:
        with self._writing:
            if self._survey:
                self._survey.digest()
            if self._file is not None and (self._held > _HELD_BYTES or monotonic() > self._due):
                self._store()
            self._raise_unsaid()

    def end(self, summaries: Summaries) -> None:
        with self._writing:
            try:
                if self._file is not None:
                    self._store()
                if self._file is not None:
                    self._complete(summaries)
            finally:
                self.abandon()
            self._raise_unsaid()

    def _complete(self, summaries: Summaries) -> None:
        for name, rows in self._rows.items():
            for key, variable in rows.schema.variables.items():
                if variable.standing:
                    values = rows.standing.get(key, rows.schema.empty(key))
                    values = np.asarray(values, variable.dtype)
                    _put(self._file[name], key, variable.dims, values, variable_attrs(variable))
        survey = {"signal": self._survey.dataset()} if self._survey else {}
        for name, summary in (survey | dict(summaries)).items():
            group = self._file.create_group(name)
            group.attrs.update(summary.attrs)
            for label, array in summary.variables.items():
                _put(group, str(label), tuple(map(str, array.dims)), array.values, array.attrs)
            if extra := [str(label) for label in summary.coords if label not in summary.dims]:
                group.attrs["coordinates"] = " ".join(extra)
        failures, self._failures = self._failures, {}
        self._file.attrs.update(plain_attrs({"failures": failures} if failures else {}))
        self._file.attrs["complete"] = int(not failures)
        self._commit(only_rows=False)

    def abandon(self) -> None:
        with self._writing:
            file, self._file = self._file, None
            if file is not None:
                with contextlib.closing(self._staged):
                    file.close()

    def withdraw(self) -> None:
        if self._made:
            self._made = False
            self.path.unlink(missing_ok=True)

    def _store(self) -> None:
        with self._lock:
            taken = {name: rows.take() for name, rows in self._rows.items()}
            self._held, self._due = 0, monotonic() + _HELD_SECONDS
        for name, columns in taken.items():
            if columns:
                group = self._file[name]
                before = group.dimensions["time"].size
                group.resize_dimension("time", before + len(columns["time"]))
                for key, values in columns.items():
                    group[key][before:] = _storable(values)
        self._commit(only_rows=True)

    def _commit(self, only_rows: bool) -> None:
        try:
            self._file._h5file.flush()  # h5netcdf's own flush does not reach HDF5
            self._staged.commit(only_rows)
        except OSError as error:
            self.abandon()
            if not self._staged.size:  # an empty file would not open
                self.path.unlink(missing_ok=True)
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self._failed = True
        self._unsaid = WriteError(
            f"Cannot write {self.path}: {error.strerror or error}. Make room, or choose another "
            "folder; `analyze` makes the results again from a recording.",
            self.path,
        )

    def _raise_unsaid(self) -> None:
        error, self._unsaid = self._unsaid, None
        if error:
            raise error


def attributes(path: Path) -> dict[str, Any]:
    """The root attributes of a results file; none if it is absent or damaged."""
    try:
        with h5py.File(path, "r") as file:
            return dict(file.attrs)
    except OSError:
        return {}


def _lay_out(group: Any, schema: Schema) -> None:
    labels = Labeller(schema).labels
    group.attrs.update(labels.attrs)
    group.dimensions["time"] = None
    for dim, coord in labels.coords.items():
        _put(group, str(dim), (str(dim),), coord.values, coord.attrs)
    _put(group, "time", ("time",), np.empty(0), TIME_ATTRS)
    for name, variable in schema.variables.items():
        if not variable.standing:
            _put(group, name, variable.dims, schema.empty(name), variable_attrs(variable))


def _put(
    group: Any, name: str, dims: tuple[str, ...], values: Array, attrs: Mapping[Any, Any]
) -> None:
    for dim, size in zip(dims, values.shape, strict=True):
        if dim not in group.dimensions:
            group.dimensions[dim] = size
    data = _storable(values)
    chunks = None
    if dims[:1] == ("time",) and not len(values):
        row = [max(1, size) for size in values.shape[1:]]
        chunks = (min(1024, max(1, _CHUNK_BYTES // (math.prod(row) * data.itemsize))), *row)
    dtype = h5py.string_dtype() if data.dtype == object else data.dtype
    variable = group.create_variable(name, dims, dtype, chunks=chunks)
    if data.size:
        variable[...] = data
    # netCDF has no truth values; xarray restores them from this attribute.
    variable.attrs.update({**attrs, "dtype": "bool"} if values.dtype == bool else attrs)


def _storable(values: Array) -> Array:
    if values.dtype.kind in "UO":  # HDF5 text ends at a zero byte
        texts = [str(text).replace("\0", " ") for text in values.flat]
        return np.array(texts, dtype=object).reshape(values.shape)
    return values.view(np.int8) if values.dtype == bool else values
