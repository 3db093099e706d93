"""The groups of like spikes: mean waveform, field, dipole and judgements."""

from typing import Any

import numpy as np

from neurotide.report import events
from neurotide.report.blocks import Blocks, Note, Picture, counted, number, short, table
from neurotide.report.drawing import plots, scalp
from neurotide.report.results import Group
from neurotide.report.steps.spikes import rate
from sinks.display.words import readable
from sinks.results.detections import Detections, Means
from sinks.results.judgements import ACCEPTED, NAMES, REJECTED, UNJUDGED, Judgements
from streamer.result import Array

_MOST_DRAWN, _ACROSS = 12, 3


def blocks(group: Group, found: Detections, judged: Judgements | None, minutes: float) -> Blocks:
    if (means := found.means) is None:
        yield Note("This file holds no groups: an earlier neurotide made it, or a run was cut off.")
        return
    if not means.channel:
        yield from [Note("No events are alike enough to make a group.")] * bool(group.rows)
        return
    verdicts = judged.verdicts if judged else np.zeros(len(found), int)
    counts = np.zeros((len(means.channel), 3), int)  # by verdict
    np.add.at(counts, (found.group[found.group >= 0], verdicts[found.group >= 0]), 1)
    left = counts.sum(axis=1) - counts[:, REJECTED]
    yield _picture(group, means, counts, left / minutes)
    columns: dict[str, Any] = {
        "group": range(len(counts)),
        "channel": means.channel,
        "events": counts.sum(axis=1),
        **({NAMES[v]: counts[:, v] for v in (ACCEPTED, REJECTED, UNJUDGED)} if judged else {}),
        "per minute": left / minutes,
        "peak to peak": [_size(means, k) for k in range(len(counts))],
    }
    if dipoles := _dipoles(group, len(counts)):
        columns |= {
            "dipole x, y, z (mm)": map(events.point, dipoles["position"]),
            "moment (nA m)": 1e9 * dipoles["amplitude"],
            "correlation": dipoles["correlation"],
            "fits well": dipoles["accepted"],
        }
    yield table("Groups", columns)
    if (
        dipoles
        and (shown := np.flatnonzero(np.isfinite(dipoles["position"][:, 0]) & (left > 0))).size
    ):
        yield _places(dipoles, shown[:_MOST_DRAWN])


def _dipoles(spikes: Group, count: int) -> Group | None:
    """Those of the first `dipoles` step between this `spikes` step and the next."""
    names = spikes.root.children
    for name in names[names.index(spikes.name) + 1 :]:
        step = spikes.root.child(name)
        if step is None or step.attrs.get("use") == "spikes":
            break
        groups = step.child("groups") if step.attrs.get("use") == "dipoles" else None
        if groups and groups.shape("position")[0] == count:
            return groups
    return None


def _size(means: Means, group: int) -> str:
    mean, own = means.shown(group)
    factor, unit = readable(means.units[own[0]])
    return number(
        factor * np.ptp(mean[:, own.index(means.sensors.index(means.channel[group]))]), unit
    )


def _picture(group: Group, means: Means, counts: Array, rates: Array) -> Picture:
    # Groups that were rejected whole give way to the others.
    gone = counts[:, REJECTED] == counts.sum(axis=1)
    drawn = np.argsort(gone, kind="stable")[:_MOST_DRAWN].tolist()
    channels, rows = scalp.Channels(group, "sensor"), -(-len(drawn) // _ACROSS)
    axes = plots.panels(0.1 + 2.0 * rows, rows, 2 * _ACROSS, width_ratios=[3, 2] * _ACROSS)
    for panel in axes[1::2] + axes[2 * len(drawn) :]:
        panel.set_axis_off()
    for k, curves, head in zip(drawn, axes[::2], axes[1::2], strict=False):
        mean, own = means.shown(k)
        factor, unit = readable(means.units[own[0]])
        stressed = own.index(means.sensors.index(means.channel[k]))
        curves.plot(1e3 * means.lags, factor * mean, color="#c3cad3", linewidth=0.5, zorder=-1)
        tint = events.LOOSE if gone[k] else rate.tint(k) if k < rate.COLOURED else plots.MUTED
        curves.plot(1e3 * means.lags, factor * mean[:, stressed], color=tint, linewidth=1.6)
        curves.set_rasterization_zorder(0)
        curves.set(xlabel="from the peak (ms)", ylabel=unit)
        curves.margins(x=0)
        curves.invert_yaxis()
        size = counted(int(counts[k].sum()), "event")
        state = "rejected" if gone[k] else f"{number(rates[k])}/min"
        title = f"Group {k}: {short(means.channel[k], 14)}\n{size}, {state}"
        curves.set_title(title, loc="left")
        if channels.mappable(np.array(own)):
            _map(
                head,
                channels.xy[own],
                factor * mean[np.abs(means.lags).argmin()],
                means.types[own[0]],
                unit,
            )
    some = f" {len(drawn)} of {len(counts)} are drawn." * (len(drawn) < len(counts))
    return plots.picture(
        axes[0],
        "Each group's mean on every channel of its type, negative up, and its field at the peak "
        "(blue is negative). Scalp EEG is in the average reference. A mean is of all the group's "
        f"events, whatever a review says of them.{some}",
    )


def _map(axes: Any, xy: Array, field: Array, kind: str, unit: str) -> None:
    if kind == "grad":  # planar pairs share a place, and only their joint size makes a map
        field = np.sqrt((np.linalg.norm(xy[:, None] - xy, axis=2) < 1e-3) @ field**2)
    top = plots.extreme(field)
    scalp.head(axes, xy, field, vmin=-top, vmax=top, cmap=plots.DIVERGING)
    axes.set_title(f"{'±' * (kind != 'grad')}{number(top, unit)}", size=8, color=plots.MUTED)


def _places(dipoles: Group, shown: Array) -> Picture:
    at, arrows, full = (dipoles[key][shown] for key in ("position", "orientation", "accepted"))
    tints = np.array([rate.tint(k) for k in shown])
    axes = events.views(at, arrows, full, tints, [str(k) for k in shown])
    return plots.picture(
        axes[0],
        "The dipole of each group's mean, by its number, in the head frame. Hollow ones fit too "
        "poorly. The grey head is a sketch, for scale.",
    )
