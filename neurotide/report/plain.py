"""The section of a step that has none of its own: a plug-in, or a published signal."""

import numpy as np

from neurotide.report.blocks import MOST_ROWS, Blocks, Table, readable, short, table, titled
from neurotide.report.drawing import plots
from neurotide.report.reduce import course, mean_of
from neurotide.report.results import Group
from streamer.errors import listed
from streamer.result import Array

_MOST_CURVES = 8


def section(group: Group) -> Blocks:
    running = [name for name in group.variables if group.dims(name)[:1] == ("time",)]
    numbers = [n for n in running if group.is_number(n) and all(group.shape(n))]
    courses = {name: course(group, name, measure=_spread) for name in numbers}
    if drawn := numbers[:_MOST_CURVES]:
        axes = plots.panels(0.6 + 1.2 * len(drawn), len(drawn), sharex=True)
        for name, panel in zip(drawn, axes, strict=False):
            (factor, unit), made = readable(group.unit(name)), courses[name]
            low, high = factor * made.low[:, 1], factor * made.high[:, 2]
            panel.fill_between(made.time, low, high, color=plots.BLUE, alpha=0.2, linewidth=0)
            panel.plot(made.time, factor * made.mean[:, 0], ".-", c=plots.BLUE, markersize=2)
            panel.set_title(short(titled(name, unit), 80), loc="left")
        plots.time_axis(axes[-1], group.span)
        yield plots.picture(axes[0], "The mean of each variable over time, between its extremes.")

    def content(name: str) -> str:
        if name in courses:
            made = courses[name]
            low, high = np.fmin.reduce(made.low[:, 1]), np.fmax.reduce(made.high[:, 2])
            return f"mean {made.overall[0]:.4g}, from {low:.4g} to {high:.4g}"
        if len(group.dims(name)) == 1 and not group.is_number(name):
            return listed((f"{k} ({n}×)" for k, n in group.tally(name).most_common()), 5)
        return "" if group.dims(name) else str(group[name])

    names = group.variables
    yield table(
        "Variables",
        {
            "variable": names,
            "size": [_size(group, name) for name in names],
            "unit": map(group.unit, names),
            "meaning": map(group.about, names),
            "values": map(content, names),
        },
    )
    for name in group.children:
        if child := group.child(name):
            yield from _lists(child)


def _spread(values: Array) -> Array:
    """(row, 3): the mean, the least and the greatest of each row."""
    rows = values.reshape(len(values), -1).astype(float)
    return np.column_stack([mean_of(rows, 1), np.fmin.reduce(rows, 1), np.fmax.reduce(rows, 1)])


def _size(group: Group, name: str) -> str:
    sizes = zip(group.shape(name), group.dims(name), strict=True)
    return " × ".join(f"{size:,} {dim}" for size, dim in sizes)


def _lists(summary: Group) -> list[Table]:
    """A table for each dimension, of the variables that have no other."""
    columns: dict[str, list[str]] = {}
    for name in summary.variables:
        if len(dims := summary.dims(name)) == 1:
            columns.setdefault(dims[0], [dims[0]] if dims[0] in summary else []).append(name)
    return [
        table(
            summary.name,
            {titled(n, summary.unit(n)): summary.first(n, most=MOST_ROWS)[0] for n in names},
            summary.shape(names[0])[0],
        )
        for names in columns.values()
    ]
