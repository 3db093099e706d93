"""Spike candidates, as a review has left them."""

from collections import Counter
from typing import Any

import numpy as np

from neurotide.report.blocks import MOST_ROWS, Blocks, Facts, Note, number, seconds, table
from neurotide.report.drawing import plots
from neurotide.report.reduce import BINS
from neurotide.report.results import Group
from neurotide.report.steps.spikes import groups, rate
from sinks.results.detections import Detections, read_detections
from sinks.results.judgements import NAMES, REJECTED, Judgements
from streamer.result import Array

TITLE = "Spikes"
NOTHING = "No spike was detected. That does not show that there were none."
_MOST_CHANNELS = 12


def section(group: Group) -> Blocks:
    judged = group.root.judgements
    judged = judged if judged and judged.detections.step == group.name else None
    found = judged.detections if judged else read_detections(group.path, group.name)
    assert found is not None
    kept = judged.verdicts != REJECTED if judged else np.ones(len(found), bool)
    added = sorted(judged.added.items()) if judged else []
    minutes = rate.recorded(group.root) / 60
    facts = {"detections": number(group.rows)}
    if judged:
        facts |= {name: number(count) for name, count in judged.counts().items()}
    yield Facts(
        {
            **facts,
            "per minute": number((kept.sum() + len(added)) / minutes),
            "touched by a bad sample": number(int(group.total("bad"))),
            "detector": f"{group.attrs['detector']}, threshold {group.attrs['threshold']:g}",
        }
    )
    if judged:
        unjudged = " Unjudged ones are still candidates." * bool(judged.counts()["unjudged"])
        yield Note(f"Rates leave the rejected events out, and count the added ones.{unjudged}")
    else:
        yield Note(
            "These are candidates: artefacts and sharp normal waves are detected too. "
            "`neurotide review` lets you judge them."
        )
    yield rate.picture(group, found.elapsed[kept], found.group[kept], [t for t, _ in added])
    yield from groups.blocks(group, found, judged, minutes)
    if group.rows:
        yield from _scores(group, found, kept)
        yield from _each(group, found, judged)
    if added:
        times, channels = zip(*added, strict=True)
        yield table("Added in the review", {"time (s)": map(seconds, times), "channel": channels})


def _scores(group: Group, found: Detections, kept: Array) -> Blocks:
    edges = np.linspace(0, max(group.span.length, 1e-3), BINS + 1)
    time = (edges[1:] + edges[:-1]) / 2
    tally = Counter(np.array(found.channel)[kept].tolist()).most_common(_MOST_CHANNELS)
    left, right = plots.panels(2.6, 1, 2, width_ratios=[3, 1])
    places = np.searchsorted(edges[1:-1], found.elapsed, "right")
    for rows, tint in ((~kept, "#c3cad3"), (kept, plots.BLUE)):
        high = np.full(len(time), np.nan)
        np.fmax.at(high, places[rows], found.score[rows])
        hit = np.isfinite(high)
        left.vlines(time[hit], 0, high[hit], color=tint, linewidth=0.8)
        left.plot(time[hit], high[hit], ".", color=tint)
    left.axhline(float(group.attrs["threshold"]), color=plots.MUTED, linestyle=":")
    left.set(ylabel="score", ylim=(0, None))
    plots.time_axis(left, group.span)
    right.barh(range(len(tally)), [count for _, count in tally], color=plots.BLUE)
    right.set(xlabel="detections", ylim=(max(len(tally), 6) - 0.5, -0.5))
    right.locator_params(axis="x", integer=True, nbins=5)
    plots.name_ticks(right.yaxis, [name for name, _ in tally])
    yield plots.picture(
        left,
        "Left: detections over time, and the threshold; of several close together, the highest. "
        "Right: the channels on which they were largest most often."
        + " Rejected ones are grey, and not counted."
        * (not kept.all()),
    )


def _each(group: Group, found: Detections, judged: Judgements | None) -> Blocks:
    time, channel, score, width, bad = group.first(
        "time", "channel", "score", "width", "bad", most=MOST_ROWS
    )
    columns: dict[str, Any] = {"time (s)": map(seconds, time), "channel": channel, "score": score}
    columns |= {"width (ms)": 1e3 * width, "bad": bad}
    if found.means:
        columns["group"] = [number(k if k >= 0 else np.nan) for k in found.group[:MOST_ROWS]]
    if judged:
        columns["judgement"] = [NAMES[verdict] for verdict in judged.verdicts[:MOST_ROWS]]
    yield table("Each detection", columns, group.rows)
