"""A neurofeedback session."""

import numpy as np

from neurotide.report.blocks import Blocks, Facts, Note, duration, percent, seconds, short, table
from neurotide.report.drawing import plots
from neurotide.report.reduce import course
from neurotide.report.results import Group
from sinks.display.means import unless
from sinks.display.words import readable, titled
from streamer.errors import listed
from streamer.result import Array

TITLE = "Neurofeedback"


def section(group: Group) -> Blocks:
    reward, (factor, unit) = str(group.attrs["reward"]), readable(group.unit("value"))
    names = ("own_value", "threshold", "phase", "rewarded", "inhibited", "artefact")
    made = course(group, *names, measure=_measure)
    training, rewarded, _, artefact = made.overall[2:]
    yield Facts(
        {
            "reward": f"{short(reward, 80)}, {group.attrs['direction']}",
            "channels": listed(group.parsed("channels", []), 6),
            "time rewarded": duration(float(group.read("score", group.rows - 1))),
            "rewarded in training": percent(rewarded / (training or np.nan)),
            "time with artefacts": percent(artefact),
        }
    )
    if sham := group.attrs.get("sham"):
        yield Note(
            f"This was a sham session: the rewards and the threshold came from {sham}. The curve "
            "and the table of blocks are of the participant's own signal.",
            warning=True,
        )
    top, bottom = plots.panels(3.6, 2, sharex=True, height_ratios=[3, 1])
    plots.curve(top, made, column=0, scale=factor)
    top.plot(made.time, factor * made.mean[:, 1], color=plots.RED)
    top.set_ylabel(titled(short(reward), unit))
    plots.legend(top, ["own value", "threshold"], [plots.BLUE, plots.RED])
    lanes = ["training", "rewarded", "inhibited", "artefact"]
    plots.raster(bottom, made.edges, made.mean[:, 2:], lanes, cmap="Blues", vmin=0, vmax=1)
    plots.time_axis(bottom, group.span)
    yield plots.picture(
        top, "The session, without its artefacts. Below, darker is more of the time."
    )
    if blocks := group.child("blocks"):
        yield table(
            "Each block",
            {
                "phase": blocks["phase"],
                "block": blocks["block"],
                "start (s)": map(seconds, blocks["start"]),
                titled("mean", unit): factor * blocks["mean"],
                "rewarded": map(percent, blocks["rewarded"]),
                "artefacts": map(percent, blocks["artefact"]),
            },
        )


def _measure(value: Array, threshold: Array, phase: Array, *flags: Array) -> Array:
    return np.column_stack([unless(value, flags[-1]), threshold, phase == "train", *flags])
