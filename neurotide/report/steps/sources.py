"""The regions of `sources`, and how much each hears of the others."""

import numpy as np

from neurotide.report.blocks import Blocks, Facts, Note, number, percent, table
from neurotide.report.drawing import plots
from neurotide.report.events import point
from neurotide.report.results import Group

TITLE = "Regions"
NEEDS_ROWS = False


def section(group: Group) -> Blocks:
    names = group.labels("region")
    yield Facts({"method": str(group.attrs["method"]), "regions": number(len(names))})
    if "leakage" not in group or len(names) < 2:
        return
    leakage = group["leakage"]
    (axes,) = plots.panels(min(7.0, 2 + 0.2 * len(names)))
    image = axes.imshow(100 * leakage, vmin=0, vmax=100)
    plots.name_ticks(axes.xaxis, names, rotation=90)
    plots.name_ticks(axes.yaxis, names)
    plots.colour_bar(axes, image, "% of its own")
    yield plots.picture(axes, "Leakage: the power that each column's dipoles put into each row.")
    yield Note(
        "Regions that hear each other correlate with no coupling. All hear the rest of the head."
    )
    others = leakage - np.diag(np.full(len(names), np.inf))
    yield table(
        "Each region",
        {
            "region": names,
            "centre x, y, z (mm)": map(point, np.array(group.parsed("centres", []))),
            "hears most of": [names[i] for i in others.argmax(axis=1)],
            "at": map(percent, others.max(axis=1)),
        },
    )
