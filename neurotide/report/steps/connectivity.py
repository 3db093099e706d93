"""Connectivity between pairs of channels."""

import numpy as np

from neurotide.report.blocks import MOST_ROWS, Blocks, Facts, Note, number, short, table
from neurotide.report.drawing import plots
from neurotide.report.reduce import average, course
from neurotide.report.results import Group
from sinks.display.means import mean_of, unless
from sinks.display.pairs import FOOLED, members_of

TITLE = "Connectivity"
NOTHING = "No unbroken stretch of signal filled a window."
_MOST_BANDS = 6


def section(group: Group) -> Blocks:
    measure, pairs = str(group.attrs["measure"]), group.labels("pair")
    channels, bands = group.labels("channel"), group.labels("band")
    counts = {"pairs": number(len(pairs)), "windows": number(group.rows)}
    yield Facts({"measure": measure, **counts, "window": number(group.attrs["window"], "s")})
    means, signed = average(group, "value", "bad", measure=unless), measure == "imaginary"
    shown, top = bands[:_MOST_BANDS], plots.extreme(means)
    if len(pairs) > 2:
        columns = min(3, len(shown))
        rows = -(-len(shown) // columns)
        axes = plots.panels(3.1 * rows, rows, columns)
        members = members_of(group.parsed("pairs", []) or "all", len(channels))
        scale = {"vmin": -top * signed, "vmax": top, "cmap": plots.DIVERGING if signed else None}
        for at, panel in enumerate(axes):
            if at < len(shown):
                image = plots.matrix(panel, channels, members, means[:, at], signed, 12, **scale)
                panel.set_title(short(shown[at]))
            panel.set_visible(at < len(shown))
        plots.colour_bar(axes, image, measure)
        yield plots.picture(axes[0], "Each pair, averaged over the windows.")
    chance = ", ".join(f"{value:.2f}" for value in dict.fromkeys(group.parsed("chance", [])))
    yield Note(f"{FOOLED[measure]} In these windows, unrelated signals give about {chance}.")
    made = course(group, "value", "bad", measure=lambda v, bad: mean_of(abs(unless(v, bad)), 1))
    (axes,) = plots.panels(2.2)
    for at in range(len(shown)):
        plots.curve(axes, made, plots.colour(at), at)
    axes.set(ylabel=f"|{measure}|" if signed else measure, ylim=(0, None))
    plots.time_axis(axes, group.span)
    plots.legend(axes, shown)
    yield plots.picture(axes, "The mean over all sound pairs, at the end of each window.")
    order = np.argsort(-abs(means).max(axis=1), kind="stable")[:MOST_ROWS]
    values = {f"{band} band": means[order, at] for at, band in enumerate(bands)}
    yield table("The strongest pairs", {"pair": [pairs[i] for i in order]} | values, len(pairs))
