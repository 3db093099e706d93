"""Travelling waves."""

import numpy as np

from neurotide.report import events
from neurotide.report.blocks import MOST_ROWS, Blocks, Facts, Note, number, percent, table
from neurotide.report.drawing import plots
from neurotide.report.results import Group
from sinks.display.fans import UNKNOWN
from sinks.display.words import RIVALS

TITLE = "Travelling waves"
NOTHING = "There was no event to fit."
_LIMITS = (
    "A wave here explains its event better than one or two static sources and the eyes do. Sources "
    "under 2 cm apart that fire in turn pass for one. A direction needs this person's own cortex: "
    "on the template it is seldom known. No wave has been checked against intracranial recordings."
)
_UNTESTED = (
    "An earlier neurotide made these results. It took most pairs of static sources and some blinks "
    "for waves, and gave no doubt for a direction. Analyse the recording again."
)


def section(group: Group) -> Blocks:
    fitted, waves = int(group.total("fitted")), int(group.total("is_wave"))
    counts = {"events": group.rows, "fitted": fitted, "better explained by a wave": waves}
    yield Facts({name: number(count) for name, count in counts.items()})
    yield from events.review_note(group)
    at, arrows, is_wave, speed, r2, paths = group.sample(
        "origin", "direction", "is_wave", "speed", "r2", "n_directions", most=events.MOST_DRAWN
    )
    tested = "direction_error" in group
    errors = np.full(len(at), np.nan)
    if tested:
        (errors,) = group.sample("direction_error", most=events.MOST_DRAWN)
    unknown = int((is_wave & ~(errors < UNKNOWN)).sum())
    caption = (
        "Where each wave starts, and its direction within a fan of doubt. Hollow events are no "
        "waves." + f" {unknown:,} have no arrow, as their direction is unknown." * bool(unknown)
    )
    yield events.places(group, at, arrows, is_wave, caption, errors)
    yield Note(_LIMITS if tested else _UNTESTED, warning=not tested)
    if tested:
        rivals, times = np.unique(group["rival"].astype(str), return_counts=True)
        if lost := {RIVALS[name]: n for name, n in zip(rivals, times, strict=True) if name}:
            yield table("Events that are no waves", {"why": lost, "events": lost.values()})

    if np.isfinite(r2).any():
        axes = plots.panels(2.3, 1, 3, sharey=True)
        fastest = plots.extreme(speed)
        histograms = (
            (r2.clip(0, 1), np.linspace(0, 1, 11), "share explained, r²"),
            (speed, np.linspace(0, 1.001 * fastest, 16), "speed (m/s)"),
            (paths, np.arange(max(paths.max(), 4) + 2) - 0.5, "paths used"),
        )
        for panel, (values, edges, label) in zip(axes, histograms, strict=True):
            known = np.isfinite(values) & np.isfinite(r2) & events.standing(group)
            split = [values[known & is_wave], values[known & ~is_wave]]
            panel.hist(split, edges, stacked=True, color=[plots.BLUE, events.LOOSE], rwidth=0.9)
            panel.set_xlabel(label)
        axes[0].set_ylabel("events")
        axes[0].locator_params(axis="y", integer=True)
        axes[2].locator_params(axis="x", integer=True)
        plots.legend(axes[0].figure, ["wave", "no wave"], [plots.BLUE, events.LOOSE])
        yield plots.picture(axes[0], "The best wave for each of these events.")
    if clusters := group.child("clusters"):
        shares = {"well explained": "explained", "waves": "waves"}
        extra = {name: map(percent, clusters[key]) for name, key in shares.items()}
        yield table("Clusters", events.cluster_columns(clusters) | extra)
    names = {"speed (m/s)": "speed", "r²": "r2", "evidence": "evidence", "wave": "is_wave"}
    columns = dict(zip(names, group.first(*names.values(), most=MOST_ROWS), strict=True))
    if tested:
        (doubt,) = group.first("direction_error", most=MOST_ROWS)
        columns["direction within (°)"] = np.degrees(doubt)
    yield table("Each event", events.event_columns(group, "origin") | columns, group.rows)
