"""A decoder's decisions."""

import numpy as np

from neurotide.report.blocks import Blocks, Facts, Note, number, percent, table
from neurotide.report.drawing import plots, scalp
from neurotide.report.drawing.scalp import Channels
from neurotide.report.reduce import course
from neurotide.report.results import Group
from sinks.display.means import unless

TITLE = "Decoding"
_MOST_PATTERNS = 12


def section(group: Group) -> Blocks:
    names = group.labels("condition")
    confusion = group["confusion"] if "confusion" in group else np.zeros((0, 0))
    facts = {"method": str(group.attrs["method"]), "window": number(group.attrs["window"], "s")}
    if "accuracy" in group and np.isfinite(group["accuracy"]):
        facts["cross-validated in training"] = percent(float(group["accuracy"]))
    if scored := int(confusion.sum()):
        right = int(confusion.trace())
        facts["cued trials right"] = f"{right} of {scored} ({percent(right / scored)})"
        facts["by always guessing the commonest"] = percent(confusion.sum(axis=1).max() / scored)
    yield Facts(facts)
    if not group.total("ready"):
        yield Note("The calibration never ended, so nothing was decoded.", warning=True)
        return

    made = course(
        group, "probability", "ready", "bad", measure=lambda p, ready, bad: unless(p, bad | ~ready)
    )
    (axes,) = plots.panels(2.4)
    colours = [plots.colour(i) for i in range(len(names))]
    axes.stackplot(made.time, made.mean.T, colors=colours, linewidth=0)
    if (trials := group.child("trials")) and trials.shape("label")[0]:
        time, label = trials.sample("cue_time", "label", most=500)
        tints = [colours[names.index(name)] for name in label]
        axes.scatter(time, np.full(len(time), 1.06), 22, tints, marker="v", linewidths=0)
    axes.set(ylabel="probability", ylim=(0, 1.12))
    plots.legend(axes, names)
    plots.time_axis(axes, group.span)
    yield plots.picture(
        axes,
        "The probability of each condition, under any cues. White is calibration or bad signal.",
    )
    if scored:
        decided = {f"decided {name}": confusion[:, i] for i, name in enumerate(names)}
        yield table("Cued trials", {"cued": names, **decided})
    if "patterns" in group and group["patterns"].size:
        patterns = group["patterns"]
        titles = [f"{b}, {k + 1}" for b in group.labels("band") for k in range(patterns.shape[1])]
        fields = patterns.reshape(len(titles), -1)[:_MOST_PATTERNS]
        yield scalp.maps(
            Channels(group),
            np.array([field / plots.extreme(field) for field in fields]),
            titles[:_MOST_PATTERNS],
            "of the largest",
            f"The fields of the decoder's first {len(fields)} sources. Their signs mean nothing.",
            signed=True,
            columns=min(patterns.shape[1], 6),
        )
