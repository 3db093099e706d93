"""What the sections on dipoles and on waves share: places in the head, and clusters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.patches import Ellipse

from neurotide.report.blocks import MOST_ROWS, Blocks, Note, Picture, number, seconds
from neurotide.report.drawing import plots
from neurotide.report.results import Group
from sinks.display.fans import UNKNOWN, fan
from sinks.export.events import SAME
from sinks.results.judgements import NAMES, REJECTED, UNJUDGED
from streamer.result import Array

MOST_DRAWN = 2000
LOOSE = "#9aa5b1"
_VIEWS = (("from above", 0, 1), ("from behind", 0, 2), ("from the right", 1, 2))
_AXES = ("x, to the right (mm)", "y, to the front (mm)", "z, up (mm)")
_CENTRE, _SIZE = np.array([0, 15, 45]), np.array([160, 200, 180])  # mm, of an adult's head
_ARROW = 16  # mm


def membership(group: Group) -> Array:
    """Each drawn event's cluster: at the end if that was written, and else as known then."""
    clusters = group.child("clusters")
    if clusters and clusters.shape("membership") == (group.rows,):
        return clusters.sample("membership", most=MOST_DRAWN)[0]
    return group.sample("cluster", most=MOST_DRAWN)[0]


def verdicts(group: Group, time: Array) -> Array | None:
    """For these rows of a step that follows the spikes; None if there was no review."""
    judged = group.root.judgements
    if not judged or not (spikes := group.root.child(judged.detections.step)) or not spikes.rows:
        return None
    theirs = spikes["time"]
    order = np.argsort(theirs)
    nearest = order[np.searchsorted(theirs[order], time - SAME).clip(max=len(order) - 1)]
    return np.where(abs(theirs[nearest] - time) <= SAME, judged.verdicts[nearest], UNJUDGED)


def standing(group: Group) -> Array:
    """For each drawn event, whether it was not rejected."""
    (time,) = group.sample("time", most=MOST_DRAWN)
    judged = verdicts(group, time)
    return np.ones(len(time), bool) if judged is None else judged != REJECTED


def review_note(group: Group) -> Blocks:
    judged = verdicts(group, group["time"]) if group.root.judgements else None
    if judged is not None and (count := int((judged == REJECTED).sum())):
        yield Note(
            f"The review rejected {count:,} of these events. The pictures leave them out; the "
            "counts and the clusters were made before it."
        )


def places(
    group: Group, at: Array, arrows: Array, full: Array, caption: str, errors: Array | None = None
) -> Picture:
    """Three views of the drawn events. `at` is (event, xyz) in m; `arrows` are unit vectors.

    Their `errors` are drawn as fans. An arrow that could point anywhere is left out.
    """
    if errors is not None:
        arrows = np.where(errors[:, None] < UNKNOWN, arrows, np.nan)
    kept, drawn = standing(group), len(at)
    member, at, arrows, full = (values[kept] for values in (membership(group), at, arrows, full))
    colours = np.array([plots.colour(k) if k >= 0 else LOOSE for k in member], str)
    axes = views(at, arrows, full, colours)
    if errors is not None:
        known = full & np.isfinite(arrows).all(axis=1)
        _fans(axes, at[known], arrows[known], errors[kept][known], colours[known])
    shown = sorted(set(member.tolist()))[: len(plots.COLOURS)]
    plots.legend(
        axes[0].figure,
        [f"cluster {k}" if k >= 0 else "no cluster" for k in shown],
        [plots.colour(k) if k >= 0 else LOOSE for k in shown],
    )
    some = f" {len(at):,} of {group.rows:,} are drawn." * (drawn < group.rows)
    return plots.picture(axes[0], f"{caption} The grey head is a sketch, for scale.{some}")


def views(
    at: Array, arrows: Array, full: Array, colours: Array, names: Sequence[str] = ()
) -> list[Any]:
    """The three axes. Places that have `names` are few, and are drawn larger."""
    size = 45 if names else 14
    axes, at = plots.panels(3.7, 1, 3), 1e3 * at
    for panel, (title, i, j) in zip(axes, _VIEWS, strict=True):
        centre = (_CENTRE[i], _CENTRE[j])
        panel.add_patch(Ellipse(centre, _SIZE[i], _SIZE[j], color="#f1f3f6", zorder=-2))
        faces = np.where(full, colours, "none")
        panel.scatter(at[:, i], at[:, j], size, facecolors=faces, edgecolors=colours, zorder=-1)
        for tint in np.unique(colours[full]):
            rows = full & (colours == tint)
            ends = np.stack([at[rows], at[rows] + _ARROW * arrows[rows], np.nan * at[rows]], axis=1)
            panel.plot(ends[..., i].ravel(), ends[..., j].ravel(), c=tint, lw=0.7, zorder=-1)
        for name, place in zip(names, at, strict=False):
            panel.annotate(name, place[[i, j]], (5, 4), textcoords="offset points")
        panel.set_rasterization_zorder(0)
        panel.update_datalim([np.subtract(centre, 100), np.add(centre, 100)])
        panel.set(title=title, xlabel=_AXES[i], ylabel=_AXES[j], aspect="equal")
    return axes


def _fans(axes: list[Any], at: Array, arrows: Array, errors: Array, colours: Array) -> None:
    opacity = float(np.clip(3 / max(len(at), 1), 0.03, 0.3))
    for panel, (_, i, j) in zip(axes, _VIEWS, strict=True):
        shapes = [
            1e3 * place[[i, j]] + _ARROW * fan(arrow[[i, j, 3 - i - j]], error)
            for place, arrow, error in zip(at, arrows, errors, strict=True)
        ]
        panel.add_collection(PolyCollection(shapes, fc=colours, lw=0, alpha=opacity, zorder=-1.5))


def cluster_columns(clusters: Group) -> dict[str, Any]:
    return {
        "cluster": clusters["cluster"],
        "events": clusters["count"],
        "centre x, y, z (mm)": map(point, clusters["position"]),
        "first (s)": map(seconds, clusters["first"]),
        "SD of times (s)": clusters["spread"],
    }


def event_columns(group: Group, place: str) -> dict[str, Any]:
    """For the first events."""
    time, at, member = group.first("time", place, "cluster", most=MOST_ROWS)
    clusters = group.child("clusters")
    if clusters and clusters.shape("membership") == (group.rows,):
        (member,) = clusters.first("membership", most=MOST_ROWS)
    judged = verdicts(group, time)
    return {
        "time (s)": map(seconds, time),
        **({} if judged is None else {"judgement": [NAMES[verdict] for verdict in judged]}),
        f"{place} x, y, z (mm)": map(point, at),
        "cluster": [number(k if k >= 0 else np.nan) for k in member],
    }


def point(metres: Array) -> str:
    if not np.isfinite(metres).all():
        return "–"
    return ", ".join(str(round(1e3 * value)) for value in metres.tolist())
