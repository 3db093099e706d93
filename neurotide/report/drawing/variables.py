"""The plots that `sinks.display` chooses for a variable."""

from typing import Any

import numpy as np

from neurotide.report.blocks import Picture, short
from neurotide.report.drawing import plots, scalp
from neurotide.report.reduce import Course
from neurotide.report.results import Span
from sinks.display.plots import TRUTHS, Axis, Display, Plot, colour_range
from sinks.display.words import titled
from streamer.channels.positions import from_above
from streamer.result import Array

_MAPS_IN_A_ROW = 4


def over_time(
    course: Course, span: Span, even: bool, display: Display, plot: Plot, caption: str
) -> Picture:
    across = display.axes[plot.axes[0]] if plot.axes else None
    (mean, low, high), unit = display.scaled(np.array([course.mean, course.low, course.high]))
    label = _label(display, unit)
    if across and plot.kind == "image":
        (axes,) = plots.panels(_height(across))
        _image(axes, mean, (course.edges[0], course.edges[-1]), across, label, unit)
    else:
        (axes,) = plots.panels(2.2 if across else 1.6)
        mean, low, high = (v.reshape(len(v), -1) for v in (mean, low, high))
        for i in range(mean.shape[1]):
            tint = plots.colour(i)
            if even:
                plots.band(axes, course.time, mean[:, i], low[:, i], high[:, i], tint)
            else:
                axes.vlines(course.time, low[:, i], high[:, i], tint, alpha=0.3)
                axes.plot(course.time, mean[:, i], ".", color=tint)
        axes.set_ylabel(label.replace(" (", "\n(", 1))
        if display.truth:
            axes.set_yticks(*zip(*TRUTHS, strict=True))
            axes.set_ylim(-0.1, 1.1)
        _legend(axes, across)
    plots.time_axis(axes, span)
    return plots.picture(axes, caption)


def at_once(values: Array, display: Display, plot: Plot, caption: str) -> Picture:
    x, y = display.axes[plot.axes[0]], display.axes[plot.axes[1]] if plot.axes[1:] else None
    values, unit = display.scaled(values.reshape(len(values), -1))
    label = _label(display, unit)
    if plot.kind == "maps":
        return plots.picture(_maps(values, from_above(display.positions), y, label, unit), caption)
    if y and plot.kind == "image":
        (axes,) = plots.panels(0.3 + _height(y))
        _image(axes, values, (-0.5, len(x) - 0.5), y, label, unit)
    else:
        (axes,) = plots.panels(2.3)
        axes.set_ylabel(label.replace(" (", "\n(", 1))
    if plot.kind == "lines":
        for i, line in enumerate(values.T):
            axes.plot(x.values, line, color=plots.colour(i), marker="." if len(x) < 30 else "")
        _legend(axes, y)
    else:
        upright = x.values is None and sum(len(text) + 2 for _, text in x.ticks(64)) > 110
        _ticks(axes.xaxis, x, 64, rotation=90 * upright)
    if plot.kind == "bars":
        width = len(x) / len(values)
        places = (np.arange(len(values)) + 0.5) * width - 0.5
        axes.bar(places, values[:, 0], 0.8 * width, color=plots.BLUE)
    axes.set_xlabel(short(x.title, 60))
    return plots.picture(axes, caption)


def _label(display: Display, unit: str) -> str:
    return titled(short(display.name), short(unit))


def _height(axis: Axis) -> float:
    return 2.6 if axis.values is not None else max(1.8, plots.raster_height(axis.labels[:24]))


def _legend(axes: Any, axis: Axis | None) -> None:
    if axis:
        plots.legend(axes, [axis.label(i) for i in range(len(axis))])


def _ticks(side: Any, axis: Axis, most: int, **text: Any) -> None:
    places, names = zip(*axis.ticks(most), strict=True)
    side.set_ticks(places, [short(name) for name in names], size=7.5, **text)


def _colours(values: Array, unit: str) -> dict[str, Any]:
    low, high, signed = colour_range(values, unit)
    return {"vmin": low, "vmax": high, "cmap": plots.DIVERGING if signed else "viridis"}


def _image(
    axes: Any, values: Array, ends: tuple[float, float], y: Axis, label: str, unit: str
) -> None:
    """`values` (x, y). Names run down, and a scale runs up."""
    image = axes.imshow(
        values.T,
        aspect="auto",
        origin="lower",
        extent=(*ends, -0.5, len(y) - 0.5),
        interpolation="none",
        **_colours(values, unit),
    )
    _ticks(axes.yaxis, y, 24)
    axes.yaxis.set_inverted(y.values is None)
    axes.set_ylabel(short(y.title, 40))
    plots.colour_bar(axes, image, label)


def _maps(values: Array, xy: Array, each: Axis | None, label: str, unit: str) -> Any:
    """`values` (channel, map), each map on a scale of its own."""
    rows = -(-values.shape[1] // _MAPS_IN_A_ROW)
    cells = plots.panels(2.0 * rows, rows, _MAPS_IN_A_ROW)
    for axes in cells:
        axes.set_axis_off()
    for i, (axes, field) in enumerate(zip(cells, values.T, strict=False)):
        image = scalp.head(axes, xy, field, **_colours(field, unit))
        axes.set_title(short(each.label(i)) if each else "")
        plots.colour_bar(axes, image, label.replace(" (", "\n(", 1))
    return cells[0]
