"""What the steps that fit events share: the queue, the signal around each event, and the rows."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from processors.dipoles.background import GUARD, REACH, Background, Noise, Segments, Spectrum
from processors.dipoles.clusters import Clusters
from processors.dipoles.music import Locator
from processors.head import Head, load_head
from processors.head.subspace import condensed
from streamer.chunk import Chunk
from streamer.errors import NeurotideError, log, suggest
from streamer.history import History, window_stops
from streamer.result import Array, Result, Schema, Variable
from streamer.step import MARKER_PATIENCE, Context, Step, setting

if TYPE_CHECKING:
    import xarray as xr

Row = dict[str, Any]

_SLOWEST = 50.0  # samples a second
_CORE = 0.025  # s on each side of an event that must have been recorded
_FEWEST_SAMPLES = 8  # before an event with no background, to weigh the sensor types
_WARM_FROM = 4.0  # s; before that the noise is renewed too often to be made ahead
_CORTEX = {
    "cortex_position": Variable(("vertex", "xyz"), "float32", "m", display=True),
    "cortex_normal": Variable(("vertex", "xyz"), "float32", display=True),
    "cortex_depth": Variable(("vertex",), "float32", about="positive in a sulcus", display=True),
    "cortex_hemisphere": Variable(("vertex",), "int8", about="0 left, 1 right", display=True),
    "cortex_triangle": Variable(("triangle", "corner"), "int32", display=True),
}


def attrs_of(variable: Variable) -> dict[str, str]:
    """How a sub-group describes it."""
    return {"long_name": variable.about} | ({"units": variable.unit} if variable.unit else {})


class Event(NamedTuple):
    """`spectrum` is (freq, channel) about the event's time; `given` is its upstream row."""

    spectrum: Spectrum
    noise: Noise
    given: Row


@dataclass(kw_only=True)
class EventStep(Step):
    """A step that gives one row for each event."""

    heavy = True
    head: str = setting("template", "`template`, or the path of an MNE forward solution.")
    at: list[float] | str | None = setting(
        None,
        "The times of peaks, to within 20 ms, or a marker's name. By default, an earlier step's "
        "events.",
        unit="s",
    )

    def _fit(self, event: Event) -> Row | None:
        """The values of an event's row, with the `position` and `accepted` of its dipole."""
        raise NotImplementedError

    def _table(self) -> dict[str, Array]:
        return self._clusters.table()

    def _note(self, row: Row) -> None:
        """Sees each row, fitted or not, before `_table` is asked."""

    def _prepare(self, context: Context, source: str | None) -> Head:
        """Set the queue up. `source` is the step whose events are taken, unless `at` is given."""
        rate = self._rate = context.description.rate
        if rate < _SLOWEST:
            raise NeurotideError(
                f"A spike cannot be fitted at {rate:g} samples a second. Use {_SLOWEST:g} or more."
            )
        self._queue: deque[tuple[float, Row]] = deque()
        self._end, late, opening = math.inf, 0.0, 0.0
        if isinstance(self.at, str):
            self.inputs, self.delay, late = ("markers",), REACH, MARKER_PATIENCE
        elif self.at is not None:
            if not all(0 <= time < 1e9 for time in self.at):
                raise NeurotideError("`at` counts seconds from the first sample: give 0 or more.")
            self._queue.extend((float(time), {}) for time in sorted(self.at))
            self.inputs, self.delay = (), REACH
        elif source is None:
            raise NeurotideError(
                "There are no events to fit. Put a `spikes` step before this one, or give `at`: "
                "a list of times, or the name of a marker."
            )
        else:
            attrs = context.schema(source).attrs
            late, opening = attrs["delay"], attrs.get("opening", 0.0)
            self.inputs, self.delay = (source,), max(0.0, REACH - late)
        head = load_head(self.head, context.description, self.channels)
        if self._queue and context.recording:  # to tell the end of a file from a gap
            self._end = max((chunk.stop for chunk in context.recording()), default=0)
        self._picks, self._labels = head.sensors.picks, head.sensors.labels
        head, mixing = condensed(head)
        self._sensors, self._segments = head.sensors, Segments(rate, mixing)
        late += 1 + 2 * REACH
        self._background = Background(head.sensors, self._segments, late + 1, opening)
        self._opening = max(opening, self._background.wait / rate)
        self._history = History(math.ceil((late + self._opening) * rate), len(self._picks), rate)
        self._peaks: deque[int] = deque(maxlen=1000)
        self._markers: set[str] = set()
        self._skipped = 0
        self._positions, self._locate = head.cortex.positions, Locator(head.free)
        self._locates = (
            not self.inputs or "position" not in context.schema(self.inputs[0]).variables
        )
        self._live = context.recording is None
        self._foreseen: Noise | None = None
        cortex = head.cortex
        shown = cortex.positions, cortex.normals, cortex.depth, cortex.hemisphere, cortex.triangles
        self._news: dict[str, Array] = {"skipped": np.array(0)} | {
            name: np.asarray(values, variable.dtype)
            for (name, variable), values in zip(_CORTEX.items(), shown, strict=True)
        }
        return head

    def _describe(
        self,
        rows: Mapping[str, Variable],
        table: Mapping[str, Variable],
        coords: Mapping[str, Any],
        units: Mapping[str, str],
        clustering: Mapping[str, Any],
    ) -> Schema:
        self._clusters = Clusters(clustering["cluster_radius"], clustering["cluster_size"])
        self._columns = table
        variables = {
            **rows,
            "cluster": Variable(("time",), "int32", about="as known at that time; -1 for none"),
            "fitted": Variable(("time",), "bool", about="false if the signal was missing or flat"),
            "bad": Variable(("time",), "bool", about="touched by a bad sample, a gap or an end"),
            "skipped": Variable((), "int64", about="events that were not fitted"),
            "membership": Variable(("event",), "int32", about="each row's cluster", display=True),
            **{f"cluster_{name}": replace(v, display=True) for name, v in table.items()},
            **_CORTEX,
        }
        attrs = {"channels": list(self._labels), "opening": self._opening, **clustering}
        self._schema = Schema(variables, {"xyz": ["x", "y", "z"], **coords}, units, attrs)
        return self._schema

    def process(self, chunk: Chunk) -> Result | None:
        if not len(chunk):
            return None
        self._history.append(chunk.pick(self._picks))
        length = self._segments.length
        for stop in window_stops(chunk, length, length):
            if segment := self._history.window(stop - length, stop):
                self._background.add(segment)
        result = self._drain(self._ready)
        if self._live and result is None and chunk.stop > _WARM_FROM * self._rate:
            self._look_ahead()
        return result

    def _look_ahead(self) -> None:
        """Make what the next event will need, a part at a time, so that it need not wait for it."""
        soon = self._history.stop + round(GUARD * self._rate)
        if not self._background.known(soon, self._history.stop):
            return
        noise = self._background.around(soon, list(self._peaks), wait=False)
        if noise is not None and noise is self._foreseen and self._locates:
            self._locate.prepare(noise.plain if self._locate.is_ready(noise) else noise)
        self._foreseen = noise

    def receive(self, name: str, result: Result) -> Result | None:
        for row, time in enumerate(result.time):
            if name != "markers":
                keys = {"position", "accepted"} & set(result.values)
                self._queue.append((float(time), {key: result.values[key][row] for key in keys}))
            elif (label := str(result.values["label"][row])) == self.at:
                self._queue.append((float(time), {}))
            elif len(self._markers) < 100:
                self._markers.add(label)
        return self._drain(self._ready)

    def cut(self) -> Result | None:
        more = not self.inputs and self._history.stop < self._end
        result = self._drain(lambda peak: not more or peak < self._history.stop)
        self._history.clear()
        return result

    def summary(self) -> Mapping[str, "xr.Dataset"]:
        import xarray as xr

        name = self.name or self.use
        if self._queue:
            log.warning("Step '%s': the stream ended before %d of `at`.", name, len(self._queue))
        if self._skipped:
            log.warning("Step '%s' found no signal to fit for %d events.", name, self._skipped)
        if isinstance(self.at, str) and not len(self._clusters.membership):
            hint = suggest(self.at, sorted(self._markers)) or "There were no markers."
            log.warning("Step '%s' saw no marker '%s'. %s", name, self.at, hint)
        data: dict[str, Any] = {"membership": ("event", self._clusters.membership)}
        coords: dict[str, Any] = {"cluster": np.arange(len(self._clusters))}
        for key, values in self._table().items():
            column = self._columns[key]
            data[key] = (("cluster", *column.dims[1:]), values, attrs_of(column))
            coords |= {dim: np.array(self._schema.coords[dim]) for dim in column.dims[1:]}
        return {"clusters": xr.Dataset(data, coords)}

    def _ready(self, peak: int) -> bool:
        stop = self._history.stop
        return peak + self._segments.half <= stop and self._background.known(peak, stop)

    def _drain(self, due: Callable[[int], bool]) -> Result | None:
        """The rows of the waiting events, for as long as the sample of their peak is `due`."""
        times, rows = [], []
        while self._queue and due(round(self._queue[0][0] * self._rate)):
            time, given = self._queue.popleft()
            row = self._row(time, given)
            dipole = given or row
            place, accepted = dipole.get("position", np.zeros(3)), dipole.get("accepted", False)
            row["cluster"] = self._clusters.add(time, place, accepted)
            self._skipped += not row["fitted"]
            self._note(row)
            times.append(time)
            rows.append(row)
        values, self._news = self._news, {}
        if rows:
            values |= {f"cluster_{key}": column for key, column in self._table().items()}
            values["membership"] = self._clusters.membership.copy()
            values["skipped"] = np.array(self._skipped)
            for name, variable in self._schema.variables.items():
                if not variable.standing:
                    values[name] = self._column(name, rows)
        return Result(np.array(times, float), values) if values else None

    def _column(self, name: str, rows: list[Row]) -> Array:
        """A variable of `rows`: NaN, zero or no text in those that lack it."""
        variable = self._schema.variables[name]
        shape = [len(self._schema.coords[dim]) for dim in variable.dims[1:]]
        blank = np.zeros(shape, variable.dtype)
        if blank.dtype.kind == "f":
            blank[...] = np.nan
        return np.array([row.get(name, blank) for row in rows], variable.dtype).reshape(-1, *shape)

    def _row(self, time: float, given: Row) -> Row:
        peak, history, segments = round(time * self._rate), self._history, self._segments
        core, guard = round(_CORE * self._rate), round(GUARD * self._rate)
        start, stop = peak - segments.half, peak + segments.half
        middle = history.window(peak - core, peak + core + 1)
        held = (
            history.window(max(start, history.start), min(stop, history.stop)) if middle else None
        )
        self._peaks.append(peak)
        if middle is None or held is None or not np.ptp(middle.data, axis=0).any():
            return {"fitted": False, "bad": True}
        padding = ((held.start - start, stop - held.stop), (0, 0))
        # To hold the last sample would spread its noise over the window.
        spectrum = segments.spectrum(np.pad(held.data, padding, "mean", stat_length=core))
        spectrum *= np.exp(2j * np.pi * segments.freqs * (time - peak / self._rate))[:, None]
        noise = self._background.around(peak, list(self._peaks))
        if noise is None:
            baseline = segments.mixed(held.data[: max(0, peak - guard - held.start)])
            covariance = np.cov(baseline.T) if len(baseline) >= _FEWEST_SAMPLES else None
            noise = Noise.unknown(self._sensors, segments, covariance)
        values = self._fit(Event(spectrum, noise, given))
        bad = held.bad is not None or len(held) < segments.length
        return {**(values or {}), "fitted": values is not None, "bad": bad}
