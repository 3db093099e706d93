"""Gaps, latency and markers."""

from collections import Counter

import numpy as np

from neurotide.report.blocks import (
    MOST_ROWS,
    Blocks,
    Facts,
    Note,
    counted,
    duration,
    number,
    percent,
    seconds,
    table,
)
from neurotide.report.drawing import plots
from neurotide.report.reduce import BINS, course
from neurotide.report.results import Group, is_live

_DAY = 86400  # rows of the status
_MOST_LANES = 12


def section(root: Group) -> Blocks:
    gaps, status = root.child("gaps"), root.child("status")
    if gaps is None:
        yield Note("This file has no record of gaps.")
    elif gaps.rows:
        yield from _gaps(gaps)
    else:
        yield Note("No gap was recorded.")
    if status is not None and status.rows:
        yield from _latency(status, root.child("signal"))
    elif is_live(root):
        yield Note("This file has no record of latency.")
    else:
        yield Note("The results come from a recording, so they have no latency.")


def _gaps(gaps: Group) -> Blocks:
    edges = np.linspace(0, max(gaps.span.length, 1e-3), BINS + 1)
    steps, causes, lost = np.zeros(BINS + 1), Counter[str](), Counter[str]()
    for time, length, samples, cause in gaps.pieces("time", "duration", "lost", "cause"):
        ends = (np.digitize([time, time + np.nan_to_num(length)], edges) - 1).clip(0, BINS - 1)
        np.add.at(steps, ends[0], 1)
        np.add.at(steps, ends[1] + 1, -1)
        for text, count in zip(cause.tolist(), samples.tolist(), strict=True):
            causes[text] += 1
            lost[text] += count
    yield Facts(
        {
            "gaps": number(gaps.rows),
            "samples lost": number(lost.total()),
            "time in gaps": duration(gaps.total("duration")),
        }
    )
    (axes,) = plots.panels(0.9)
    axes.stairs(steps.cumsum()[:-1] > 0, edges, fill=True, color=plots.RED)
    axes.set(yticks=[], ylim=(0, 1), facecolor=plots.FAINT)
    plots.time_axis(axes, gaps.span)
    yield plots.picture(axes, "Where the gaps lie. A short one is drawn wide enough to see.")
    if len(causes) < gaps.rows:
        columns = {"cause": causes, "gaps": causes.values(), "samples lost": lost.values()}
        yield table("Gaps by cause", dict(columns))
    time, length, samples, cause = gaps.first("time", "duration", "lost", "cause", most=MOST_ROWS)
    yield table(
        "Each gap",
        {"time (s)": map(seconds, time), "duration (s)": length, "lost": samples, "cause": cause},
        gaps.rows,
    )


def _latency(status: Group, signal: Group | None) -> Blocks:
    latency = course(status, "latency")
    some, rates = status.sample("latency", "measured_rate", most=_DAY)
    some, rates = some[np.isfinite(some)], rates[rates > 0]
    # The last row of the status is up to a second older than the end.
    received = signal.attrs["samples"] if signal else status.read("received", status.rows - 1)
    facts: dict[str, str] = {"samples received": number(int(received))}
    if len(rates):
        facts["measured rate"] = f"{np.median(rates):.6g} Hz"
    if len(some):
        facts["median latency"] = number(1e3 * np.median(some), "ms")
        facts["worst second"] = number(1e3 * np.nanmax(latency.high), "ms")
    yield Facts(facts)

    steps = status.labels("step")
    lag, load = course(status, "lag"), course(status, "load")
    top, middle, bottom = plots.panels(4.6, 3, sharex=True)
    plots.curve(top, latency, plots.INK, scale=1e3)
    for i in range(len(steps)):
        plots.curve(middle, lag, plots.colour(i), i)
        plots.curve(bottom, load, plots.colour(i), i, scale=100)
    for axes, label in ((top, "latency (ms)"), (middle, "lag (s)"), (bottom, "load (%)")):
        axes.set(ylabel=label, ylim=(0, None))
    plots.legend(middle, steps)
    plots.time_axis(bottom, status.span)
    yield plots.picture(
        top,
        "Latency is each second's median, from the stamp of a chunk's newest sample until the fast "
        "steps are done with it. Lag is how far a step is behind the stream, and load is the share "
        "of the time that it is at work.",
    )
    yield table(
        "Each step",
        {
            "step": steps,
            "mean load": map(percent, load.overall),
            "highest load": map(percent, np.fmax.reduce(load.high)),
            "mean lag (s)": lag.overall,
            "longest lag (s)": np.fmax.reduce(lag.high),
        },
    )


def markers(root: Group) -> Blocks:
    group = root.child("markers")
    if group is None or not group.rows:
        yield Note("There were no markers.")
        return
    counts = dict(group.tally("label").most_common())
    names = list(counts)[:_MOST_LANES]
    seen = course(group, "label", measure=lambda texts: texts[:, None] == names, even=False)
    (axes,) = plots.panels(0.7 + 0.22 * len(names))
    bins, lanes = np.nonzero(seen.sums)
    axes.vlines(seen.time[bins], lanes - 0.35, lanes + 0.35, color=plots.BLUE)
    axes.set_ylim(len(names) - 0.5, -0.5)
    plots.name_ticks(axes.yaxis, names)
    plots.time_axis(axes, group.span)
    rest = f" The {len(names)} commonest are drawn." * (len(counts) > len(names))
    yield plots.picture(axes, f"{counted(group.rows, 'marker')}.{rest}")
    yield table("Markers by label", {"label": counts, "count": counts.values()})
