"""How often spikes come, over time."""

import numpy as np

from neurotide.report import events
from neurotide.report.blocks import Picture, duration
from neurotide.report.drawing import plots
from neurotide.report.results import Group
from streamer.result import Array

COLOURED = 6  # groups that have a colour of their own
_TINTS = (plots.BLUE, plots.COLOURS[2], plots.GREEN, plots.RED, plots.COLOURS[1], plots.INK)
_ADDED = plots.COLOURS[4]
_WIDTHS = (5, 10, 30, 60, 120, 300, 600, 1800, 3600)  # seconds
_BARS = 40
_LEAST_RECORDED = 0.25  # of a bar's time, for it to be drawn


def tint(group: int) -> str:
    return _TINTS[group] if 0 <= group < COLOURED else events.LOOSE


def recorded(root: Group) -> float:
    """Seconds of signal, without the gaps."""
    signal, rate = root.child("signal"), root.attrs.get("rate")
    if signal and rate and signal.attrs.get("samples"):
        return float(signal.attrs["samples"] / rate)
    return max(root.span.length - float(_gaps(root)[1].sum()), 1.0)


def rates(root: Group, times: list[Array]) -> tuple[Array, Array]:
    """Edges (bar + 1,), and events a minute of what was recorded (kind, bar); NaN in gaps."""
    length = max(root.span.length, 1e-3)
    width = next((width for width in _WIDTHS if width * _BARS >= length), length / _BARS)
    edges = np.append(width * np.arange(max(1, round(length / width))), length)
    starts, lengths = _gaps(root)
    lost = np.array([(edge - starts).clip(0, lengths).sum() for edge in edges])
    seen = np.diff(edges - lost)
    seen[seen < _LEAST_RECORDED * np.diff(edges)] = np.nan
    counts = [np.histogram(own.clip(0, length), edges)[0] for own in times]
    return edges, 60 * np.array(counts) / seen


def picture(group: Group, time: Array, member: Array, added: list[float]) -> Picture:
    kinds = {(f"group {k}", tint(k)): time[member == k] for k in range(COLOURED)}
    others = time[(member < 0) | (member >= COLOURED)]
    grouped = len(others) < len(time)
    kinds["others" if grouped else "detected", events.LOOSE if grouped else plots.BLUE] = others
    kinds["added", _ADDED] = np.array(added)
    kinds = {key: own for key, own in kinds.items() if len(own)} or {("", ""): time}
    edges, heights = rates(group.root, list(kinds.values()))
    (axes,) = plots.panels(2.5)
    widths, floor = np.diff(edges), np.zeros(len(edges) - 1)
    for (_, colour), row in zip(kinds, np.nan_to_num(heights), strict=True):
        if (some := row > 0).any():
            centres = edges[:-1] + widths / 2
            axes.bar(centres[some], row[some], 0.9 * widths[some], floor[some], color=colour)
        floor += row
    for bar in np.flatnonzero(np.isnan(heights[0])):
        axes.axvspan(edges[bar], edges[bar + 1], color=plots.FAINT, linewidth=0)
    axes.set(ylabel="events a minute", ylim=(0, 1.05 * floor.max() or 1))
    plots.time_axis(axes, group.span)
    if grouped or added:
        plots.legend(axes, *zip(*kinds, strict=True))
    unseen = " Grey stretches were not recorded." * bool(np.isnan(heights[0]).any())
    return plots.picture(axes, f"The rate over time, in steps of {_length(widths[0])}.{unseen}")


def _length(width: float) -> str:
    return duration(width).removesuffix(" 0 s").removesuffix(" 0 min")


def _gaps(root: Group) -> tuple[Array, Array]:
    gaps = root.child("gaps")
    return (gaps["time"], gaps["duration"]) if gaps and gaps.rows else (np.empty(0), np.empty(0))
