"""Artefacts and faulty channels."""

import numpy as np

from neurotide.report.blocks import Blocks, Facts, number, percent, table
from neurotide.report.drawing import plots
from neurotide.report.drawing.scalp import Channels
from neurotide.report.reduce import average, course
from neurotide.report.results import Group
from sinks.display.words import readable

TITLE = "Artefacts and faults"
_ARTEFACTS = ("blink", "muscle", "jump")
_FAULTS = ("flat", "railed", "noisy", "mains", "bad")


def section(group: Group) -> Blocks:
    channels = Channels(group)
    artefacts = course(group, *_ARTEFACTS, measure=lambda *flags: np.column_stack(flags))
    faulty = course(group, *_FAULTS, measure=lambda *flags: np.any(flags, axis=0))
    order = np.argsort(-faulty.overall, kind="stable")
    shown = order[faulty.overall[order] > 0][:16]
    shares = zip(_ARTEFACTS, artefacts.overall, strict=True)
    yield Facts(
        {f"time with {name}": percent(share) for name, share in shares}
        | {"channels faulty for over 5% of the time": number(int((faulty.overall > 0.05).sum()))}
    )
    names = [*_ARTEFACTS, *channels.names(shown)]
    (axes,) = plots.panels(plots.raster_height(names) + 0.3)
    values = 100 * np.hstack([artefacts.mean, faulty.mean[:, shown]])
    image = plots.raster(axes, faulty.edges, values, names, cmap="Oranges", vmin=0, vmax=100)
    if len(shown):
        axes.axhline(len(_ARTEFACTS) - 0.5, color=plots.MUTED, linewidth=0.8)
    plots.time_axis(axes, group.span)
    plots.colour_bar(axes, image, "time flagged (%)")
    below = ", and below them the channels that were faulty longest" * bool(len(shown))
    yield plots.picture(axes, f"Artefacts{below}.")

    factors, units = zip(*(readable(channels.units[i]) for i in order), strict=True)
    yield table(
        "Each channel: time with each fault, and mean noise",
        {"channel": channels.names(order)}
        | {name: map(percent, average(group, name)[order]) for name in _FAULTS}
        | {n: map(number, average(group, n)[order] * factors, units) for n in ("noise", "hum")},
    )
