"""The section of a step that has none of its own, made from what the results file says of it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from neurotide.report.blocks import MOST_ROWS, Blocks, Note, Table, percent, seconds, short, table
from neurotide.report.drawing import variables
from neurotide.report.reduce import average, course
from neurotide.report.results import Group
from sinks.display.events import Events, spacing
from sinks.display.means import drawable, is_mask, masked, unless
from sinks.display.plots import OWN_UNIT, Display, Plot, displays
from sinks.display.words import in_words, readable, titled
from streamer.errors import listed
from streamer.result import Array, Schema, Variable

_MOST_DRAWN = 24  # variables, each type of channel counted by itself
_LARGEST_STANDING = 1 << 24  # values


def section(group: Group) -> Blocks:
    schema, signal = _schema(group), _signal(group.root)
    running = [name for name, variable in schema.variables.items() if not variable.standing]
    yield from _pictures(group, schema, signal, running)
    if running and group.rows:
        yield from _events(group, Events(schema))
    yield _variables(group, schema, "Variables")
    yield from _lists(group, running)
    yield from _summaries(group, signal)


def _summaries(group: Group, signal: Schema) -> Blocks:
    for name in group.children:
        if child := group.child(name):
            schema = _schema(child, rows=False)
            yield from _pictures(child, schema, signal, [], f"{short(name, 60)}, ")
            yield _variables(child, schema, f"Variables of {short(name, 60)}")
            yield from _lists(child, [])
            yield from _summaries(child, signal)


def _schema(group: Group, rows: bool = True) -> Schema:
    """Without `rows`, `time` is a dimension like any other."""
    described = {
        name: Variable(group.dims(name), group.dtype(name), group.unit(name), group.about(name))
        for name in group.variables
    }
    sizes = {d: n for v in described for d, n in zip(group.dims(v), group.shape(v), strict=True)}
    if rows:
        sizes.pop("time", None)
    coords = {dim: group[dim] if dim in group else np.arange(size) for dim, size in sizes.items()}
    attrs = {
        "channel_types": group.parsed("channel_types", []),
        "channel_units": group.parsed("channel_units", []),
        "channel_positions": group.parsed("channel_positions", {}),
    }
    return Schema(described, coords, {d: group.unit(d) for d in coords if d in group}, attrs)


def _signal(root: Group) -> Schema:
    group = root.child("signal")
    if group is None or "type" not in group:
        return Schema({})
    attrs = {
        "channel_types": group.labels("type"),
        "channel_units": group.labels("unit"),
        "channel_positions": group.parsed("channel_positions", {}),
    }
    return Schema({}, {"channel": group.labels("channel")}, attrs=attrs)


def _pictures(
    group: Group, schema: Schema, signal: Schema, running: list[str], within: str = ""
) -> Blocks:
    shown = [
        display
        for name in group.variables
        if not is_mask(schema, name) and np.prod(group.shape(name)) > 0
        if name in running or np.prod(group.shape(name)) <= _LARGEST_STANDING
        for display in displays(
            name, schema, signal, None if name in running else group.shape(name)
        )
        if display.plots
    ]
    even = bool(running and spacing(group.first("time", most=200)[0]))
    for display in shown[:_MOST_DRAWN]:
        name = display.name
        names = _with_bad(schema, name) if name in running else [name]
        for plot in display.plots:
            said = display.reduction(plot)
            measure = partial(_reduced, display, plot)
            if plot.over_time:
                made = course(group, *names, measure=measure, even=even)
                values, draw = made.mean, partial(variables.over_time, made, group.span, even)
            else:
                if name in running:
                    values = average(group, *names, measure=measure)
                    said.append("mean over time")
                else:
                    values = measure(group[name][None])[0]
                draw = partial(variables.at_once, values)
            if not np.isfinite(values).any():
                yield Note(f"{within}{titled(short(name, 60), display.kind)}: no values.")
                break
            what = within + short(titled(name, group.about(name)), 300)
            what += " over time" * plot.over_time
            yield draw(display, plot, f"{what}: {', '.join(said)}." if said else f"{what}.")
    if left := shown[_MOST_DRAWN:]:
        yield Note(f"Not drawn: {listed(dict.fromkeys(display.name for display in left))}.")


def _with_bad(schema: Schema, name: str) -> list[str]:
    return [name, "bad"] if masked(schema, name) else [name]


def _reduced(display: Display, plot: Plot, rows: Array, bad: Array | None = None) -> Array:
    return display.reduce(rows if bad is None else unless(rows, bad), plot)


def _events(group: Group, events: Events) -> Iterator[Table]:
    (first,) = group.first("time", most=200)
    if not events.wanted(first):
        return
    rows: list[list[str]] = []
    total = 0
    for time, *columns in group.pieces("time", *events.names):
        values = dict(zip(events.names, columns, strict=True))
        found = events.rows(time, values, spacing(first) > 0)
        total += len(found)
        rows += [
            [seconds(time[i]), *events.cells(values, i)] for i in found[: MOST_ROWS - len(rows)]
        ]
    if rows:
        numeric = [True, *(name not in events.texts for name in events.names)]
        rows = [[short(cell, 300) for cell in row] for row in rows]
        yield Table("Events", ["time (s)", *events.header], rows, numeric, total - len(rows))


def _variables(group: Group, schema: Schema, caption: str) -> Table:
    def content(name: str) -> str:
        unit, dims = group.unit(name), group.dims(name)
        if not dims:
            return in_words(group[name], unit)
        mixed = OWN_UNIT.match(unit) or group.dtype(name).startswith("complex")
        if mixed or not all(group.shape(name)):
            return ""
        if group.dtype(name) == "str":
            counts = group.tally(name).most_common()
            return listed((f"{text} ({n:,}×)" for text, n in counts if text), 5)
        sums, count, low, high = 0.0, 0, np.inf, -np.inf
        for values, *bad in group.pieces(*_with_bad(schema, name)):
            values = drawable(unless(values, *bad) if bad else values)
            values = values[np.isfinite(values)].astype(float)
            if values.size:
                sums, count = sums + values.sum(), count + values.size
                low, high = min(low, values.min()), max(high, values.max())
        if not count:
            return "no values"
        if group.dtype(name) == "bool":
            return f"{percent(sums / count)} yes"
        return "mean {}, from {} to {}".format(
            *(in_words(v, unit) for v in (sums / count, low, high))
        )

    names = group.variables
    return table(
        caption,
        {
            "variable": names,
            "size": [_size(group, name) for name in names],
            "unit": [readable(group.unit(name))[1] for name in names],
            "meaning": map(group.about, names),
            "values": map(content, names),
        },
    )


def _size(group: Group, name: str) -> str:
    sizes = zip(group.shape(name), group.dims(name), strict=True)
    return " × ".join(f"{size:,} {dim}" for size, dim in sizes)


def _heading(group: Group, name: str) -> str:
    return titled(name, readable(group.unit(name))[1])


def _lists(group: Group, running: list[str]) -> list[Table]:
    """A table for each dimension, of the standing variables that have no other."""
    columns: dict[str, list[str]] = {}
    for name in group.variables:
        if len(dims := group.dims(name)) == 1 and name not in running:
            columns.setdefault(dims[0], [dims[0]] if dims[0] in group else []).append(name)

    def column(name: str) -> Any:
        (values,), factor = group.first(name, most=MOST_ROWS), readable(group.unit(name))[0]
        if values.dtype.kind == "c":
            return [in_words(value, group.unit(name)) for value in values]
        return values if factor == 1 or not group.is_number(name) else factor * values

    return [
        table(
            short(f"{group.name} by {dim}", 80),
            {_heading(group, name): column(name) for name in names},
            group.shape(names[0])[0],
        )
        for dim, names in columns.items()
    ]
