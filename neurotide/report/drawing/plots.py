"""Pictures: matplotlib without pyplot, and so without a display."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import style, ticker
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from neurotide.report.blocks import Picture, short
from neurotide.report.reduce import Course
from neurotide.report.results import Span
from streamer.result import Array

INK, MUTED, FAINT = "#1c2430", "#5f6b7a", "#e3e7ec"
# Okabe and Ito's palette, in the viewer's order.
COLOURS = ("#0072b2", "#56b4e9", "#e69f00", "#009e73", "#cc79a7", INK, "#d55e00", "#f0e442")
BLUE, GREEN, RED = COLOURS[0], COLOURS[3], COLOURS[6]
DIVERGING = "RdBu_r"
WIDTH = 10.0  # inches
_STYLE = {
    "text.parse_math": False,  # a dollar sign in a channel's name is a dollar sign
    "svg.fonttype": "none",  # the browser sets the text, and knows more scripts
    "svg.hashsalt": "neurotide",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "image.interpolation": "nearest",
    **dict.fromkeys(["text.color", "axes.labelcolor"], INK),
    **dict.fromkeys(["axes.edgecolor", "xtick.color", "ytick.color"], MUTED),
}
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@contextmanager
def styled() -> Iterator[None]:
    """All drawing happens in here, whatever the user's matplotlibrc says."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def panels(height: float, rows: int = 1, columns: int = 1, **options: Any) -> list[Any]:
    """The axes of a new figure, row by row."""
    figure = Figure((WIDTH, height), layout="constrained")
    return list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def picture(axes: Any, caption: str) -> Picture:
    """The figure that `axes` is in."""
    text = io.StringIO()
    axes.figure.savefig(text, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return Picture(_NOT_XML.sub("\ufffd", text.getvalue()).encode(), caption)


def time_axis(axes: Any, span: Span) -> None:
    """Data are in seconds; a long run's ticks read in minutes or hours."""
    length = max(span.length, 1e-3)
    size, unit = (1, "s") if length < 600 else (60, "min") if length < 18000 else (3600, "h")
    ticks = ticker.MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(0, length / size)
    axes.set_xticks(np.array(ticks) * size, [f"{tick:g}" for tick in ticks])
    axes.set(xlim=(0, 1.005 * length), xlabel=f"time ({unit})")


def log_axis(axis: Any) -> None:
    """Plain labels: matplotlib's own need the maths that is switched off."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def name_ticks(axis: Any, names: Sequence[str], most: int = 32, **text: Any) -> None:
    """Names at 0, 1, 2, ..., or at every so many."""
    places = range(0, len(names), max(1, -(-len(names) // most)))
    axis.set_ticks(places, [short(names[i]) for i in places], **text)


def legend(axes: Any, names: Sequence[str], colours: Sequence[str] = ()) -> None:
    """Above the axes, or above a whole figure."""
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1)}
    if isinstance(axes, Figure):
        place = {"loc": "outside upper left"}
    shown = [short(name) for name in names[: 2 * len(COLOURS)]]
    axes.legend(
        [Patch(color=colours[i] if colours else colour(i)) for i in range(len(shown))],
        shown,
        ncols=max(1, 110 // (max(map(len, shown), default=0) + 6)),
        borderaxespad=0.1,
        handlelength=1,
        **place,
    )


def curve(axes: Any, course: Course, tint: str = BLUE, column: Any = ..., scale: float = 1) -> None:
    """The mean of each bin in the band of its extremes, so that no brief peak is lost."""
    mean, low, high = (scale * v[:, column] for v in (course.mean, course.low, course.high))
    band(axes, course.time, mean, low, high, tint)


def band(axes: Any, time: Array, mean: Array, low: Array, high: Array, tint: str) -> None:
    if (high > low).any():
        axes.fill_between(time, low, high, color=tint, alpha=0.2, linewidth=0)
    known = np.pad(np.isfinite(mean), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.plot(time, mean, color=tint, marker=".", markevery=list(alone))


def raster(axes: Any, edges: Array, values: Array, names: Sequence[str], **options: Any) -> Any:
    """`values` (bin, name) over time, with the first name on top."""
    extent = (edges[0], edges[-1], len(names) - 0.5, -0.5)
    image = axes.imshow(values.T, aspect="auto", extent=extent, interpolation="none", **options)
    name_ticks(axes.yaxis, names, size=7.5)
    return image


def matrix(
    axes: Any,
    names: Sequence[str],
    members: Array,
    values: Array,
    odd: bool = False,
    most: int = 22,
    **options: Any,
) -> Any:
    """A value for each of `members` (pair, 2). An `odd` one changes sign with the pair's order."""
    square = np.full((len(names), len(names)), np.nan)
    square[members[:, 1], members[:, 0]] = -values if odd else values
    square[members[:, 0], members[:, 1]] = values
    image = axes.imshow(square, **options)
    name_ticks(axes.xaxis, names, most, rotation=90, size=7)
    name_ticks(axes.yaxis, names, most, size=7)
    return image


def raster_height(names: Sequence[str]) -> float:
    return 1.0 + 0.13 * min(len(names), 32)


def colour_bar(axes: Any, image: Any, label: str, **options: Any) -> None:
    figure = np.ravel(axes)[0].figure
    bar = figure.colorbar(image, ax=axes, label=label, pad=0.015, fraction=0.03, **options)
    bar.outline.set_visible(False)


def extreme(values: Array) -> float:
    """The largest finite magnitude, or 1: the end of a colour scale."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
