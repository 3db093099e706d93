"""Spike candidates."""

import numpy as np

from neurotide.report import plots
from neurotide.report.blocks import MOST_ROWS, Blocks, Facts, Note, number, seconds, table
from neurotide.report.reduce import course
from neurotide.report.results import Group

TITLE = "Spikes"
NOTHING = "No spike was detected. That does not show that there were none."
_MOST_CHANNELS = 12


def section(group: Group) -> Blocks:
    threshold = float(group.attrs["threshold"])
    yield Facts(
        {
            "detections": number(group.rows),
            "per minute": number(60 * group.rows / max(group.span.length, 1)),
            "touched by a bad sample": number(int(group.total("bad"))),
            "detector": f"{group.attrs['detector']}, threshold {threshold:g}",
        }
    )
    yield Note("These are candidates: artefacts and sharp normal waves are detected too.")
    made = course(group, "score", even=False)
    names, counts = zip(*group.tally("channel").most_common(_MOST_CHANNELS), strict=True)
    left, right = plots.panels(2.6, 1, 2, width_ratios=[3, 1])
    hit = np.isfinite(made.high)
    left.vlines(made.time[hit], 0, made.high[hit], color=plots.BLUE, linewidth=0.8)
    left.plot(made.time[hit], made.high[hit], ".", color=plots.BLUE)
    left.axhline(threshold, color=plots.MUTED, linestyle=":")
    left.set(ylabel="score", ylim=(0, None))
    plots.time_axis(left, group.span)
    right.barh(range(len(names)), counts, color=plots.BLUE)
    right.set(xlabel="detections", ylim=(max(len(names), 6) - 0.5, -0.5))
    right.locator_params(axis="x", integer=True, nbins=5)
    plots.name_ticks(right.yaxis, names)
    yield plots.picture(
        left,
        "Left: detections over time, and the threshold; of several close together, the highest. "
        "Right: the channels on which they were largest most often.",
    )
    time, channel, score, width, bad = group.first(
        "time", "channel", "score", "width", "bad", most=MOST_ROWS
    )
    columns = {"channel": channel, "score": score, "width (ms)": 1e3 * width, "bad": bad}
    yield table("Each detection", {"time (s)": map(seconds, time), **columns}, group.rows)
