"""A decoder's decisions."""

import numpy as np

from neurotide.report.blocks import MOST_ROWS, Blocks, Facts, Note, number, percent, short, table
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
        if (cued := confusion.sum(axis=1)).all():
            facts["balanced over the conditions"] = percent(np.mean(confusion.diagonal() / cued))
    yield Facts(facts)
    if not group.total("ready"):
        yield Note("The calibration never ended, so nothing was decoded.", warning=True)
        return

    yield from _by_cue(group, names) if "cue" in group else _over_time(group, names)
    if scored:
        decided = {f"decided {name}": confusion[:, i] for i, name in enumerate(names)}
        yield table("Cued trials", {"cued": names, **decided})
    yield from _patterns(group)


def _by_cue(group: Group, names: list[str]) -> Blocks:
    if "choice" in group:
        time, choice = group["time"], group["choice"]
        if len(made := np.flatnonzero(choice != "")):
            shown = made[:MOST_ROWS]
            yield table("Choices", {"time, s": time[shown], "item": choice[shown]}, len(made))
        else:
            yield Note("The evidence never settled on an item. See `min_confidence`.")
    if (trials := group.child("trials")) and trials.shape("label")[0]:
        label, probability = trials.sample("label", "probability", most=20_000)
        rarest = min(range(len(names)), key=lambda i: (label == names[i]).sum())
        (axes,) = plots.panels(2.4)
        for i, name in enumerate(names):
            own = probability[label == name, rarest]
            counts, edges = np.histogram(own[np.isfinite(own)], 20, (0, 1))
            axes.stairs(counts / max(1, counts.sum()), edges, color=plots.colour(i), linewidth=2)
        axes.set(xlabel=f"probability of {short(names[rarest])}", ylabel="share of the cues")
        plots.legend(axes, names)
        yield plots.picture(axes, "What the decoder made of each condition's cues.")


def _over_time(group: Group, names: list[str]) -> Blocks:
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


def _patterns(group: Group) -> Blocks:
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
