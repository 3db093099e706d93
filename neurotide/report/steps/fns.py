"""Flicker-noise spectroscopy."""

from typing import Any

import numpy as np

from neurotide.report.blocks import MOST_ROWS, Blocks, Facts, Note, number, percent, short, table
from neurotide.report.drawing import plots, scalp
from neurotide.report.drawing.scalp import Channels
from neurotide.report.reduce import average, course
from neurotide.report.results import Group
from sinks.display.means import mean_of, unless
from sinks.display.pairs import members_of
from streamer.result import Array

TITLE = "FNS cross-correlation"
NOTHING = "No unbroken stretch of signal filled a window."
_MOST_SURFACES = 6
_LIMITS = (
    "Asymmetry mostly follows plain correlation, and signals with no lag give nearly the same. "
    "Only the test shows a lag. It does not show which channel drives the other: a third source, "
    "or a channel sampled late, gives a lag too."
)


def section(group: Group) -> Blocks:
    channels, pairs = Channels(group), group.labels("pair")
    kind = str(group.attrs["rows"])
    p, lagged = np.full(len(pairs), np.nan), np.zeros(len(pairs), bool)
    found = "not tested"
    if "p_value" in group:
        p, lagged = (group.read(name, group.rows - 1) for name in ("p_value", "lagged"))
        found = number(lagged.sum()) if np.isfinite(p).any() else "not yet: too few windows"
    yield Facts(
        {
            "pairs": number(len(pairs)),
            kind: number(group.rows),
            "window": number(group.attrs["window"], "s"),
            "lagged pairs": found,
        }
    )
    if "q" in group:
        yield from _surfaces(group)

    # A row of averages holds all trials so far, so the last says it all.
    def typical(name: str, bad: str, measure: Any = np.asarray) -> Array:
        if kind == "averages":
            return unless(
                measure(group.read(name, group.rows - 1)), group.read(bad, group.rows - 1)
            )
        return average(group, name, bad, measure=lambda values, out: unless(measure(values), out))

    asymmetry, peak = typical("asymmetry", "bad"), typical("peak", "bad", np.abs)
    over = "in the average of all trials" if kind == "averages" else f"averaged over the {kind}"
    if len(pairs) > len(channels.labels):
        members = members_of(group.parsed("pairs", []) or "all", len(channels.labels))
        both = plots.panels(4.3, 1, 2)
        _matrix(both[0], channels.labels, members, peak, "|peak| of q")
        _matrix(both[1], channels.labels, members, asymmetry, "asymmetry")
        marked = members[lagged]
        size = min(12, (110 / len(channels.labels)) ** 2)
        both[1].scatter(marked.max(axis=1), marked.min(axis=1), size, "w", lw=0, rasterized=True)
        yield plots.picture(
            both[0],
            f"Each pair of channels, {over}. A dot above the diagonal marks lagged coupling, at a "
            "false-discovery rate of 5%.",
        )
    yield Note(_LIMITS)
    if group.rows > 1:
        yield from _course(group, even=kind == "windows")
    shares = np.array([typical(n, "bad_channel") for n in ("high_share", "high_share_no_mains")])
    if np.isfinite(shares).any():
        band = "–".join(f"{edge:g}" for edge in group.parsed("high_band", []))
        titles, caption = ["with mains", "without mains"], f"Share of power at {band} Hz, {over}."
        yield scalp.maps(channels, 100 * shares, titles, "share (%)", caption)

    order = np.lexsort((-asymmetry, p))[:MOST_ROWS]
    yield table(
        f"Pairs by their test for lagged coupling; measures {over}",
        {
            "pair": [pairs[i] for i in order],
            "p, uncorrected": p[order],
            "lagged, at 5% false discoveries": lagged[order],
            "asymmetry": asymmetry[order],
            "|peak|": peak[order],
            "lag (ms)": 1e3 * typical("lag", "bad")[order],
        },
        len(pairs),
    )
    if comparison := group.child("comparison"):
        yield from _comparison(comparison, pairs)


def _surfaces(group: Group) -> Blocks:
    names, last = group.labels(group.dims("q")[1]), group.rows - 1
    count = min(len(names), _MOST_SURFACES)
    surfaces = group.read("q", (last, slice(0, count)))
    theta, tau, top = 1e3 * group["theta"], 1e3 * group["tau"], plots.extreme(surfaces)
    axes = plots.panels(2.4, 1, count, sharey=True)
    half = tau[0] / 2
    for panel, name, q in zip(axes, names, surfaces, strict=False):
        extent = (theta[0] - half, theta[-1] + half, half, tau[-1] + half)
        scale = {"cmap": plots.DIVERGING, "vmin": -top, "vmax": top}
        image = panel.imshow(q, origin="lower", aspect="auto", extent=extent, **scale)
        panel.set(title=short(name), xlabel="θ (ms)")
    axes[0].set_ylabel("τ (ms)")
    plots.colour_bar(axes, image, "q")
    some = f", for {count} of the {len(names)} pairs that keep it" * (count < len(names))
    yield plots.picture(
        axes[0], f"The cross-correlator q(τ, θ) at {group.read('time', last):.1f} s{some}."
    )


def _matrix(axes: Any, names: list[str], members: Array, values: Array, label: str) -> None:
    image = plots.matrix(axes, names, members, values, vmin=0, vmax=plots.extreme(values))
    plots.colour_bar(axes, image, label)


def _course(group: Group, even: bool) -> Blocks:
    names = {"asymmetry": "asymmetry", "peak": "|peak|"}
    names |= {"changed": "share changed"} if "changed" in group else {}

    def measure(bad: Array, *columns: Array) -> Array:
        return np.column_stack([mean_of(unless(np.abs(values), bad), 1) for values in columns])

    made = course(group, "bad", *names, measure=measure, even=even)
    axes = plots.panels(0.5 + 1.1 * len(names), len(names), sharex=True)
    for i, (panel, label) in enumerate(zip(axes, names.values(), strict=True)):
        plots.curve(panel, made, column=i)
        panel.set(ylabel=label, ylim=(0, 1.1 * plots.extreme(made.high[:, i])))
    plots.time_axis(axes[-1], group.span)
    yield plots.picture(axes[0], "The mean over all sound pairs, at the end of each window.")


def _comparison(group: Group, pairs: list[str]) -> Blocks:
    ranked = "changed_share" if "changed_share" in group else "asymmetry_change"
    order = np.argsort(-np.abs(group[ranked]), kind="stable")[:MOST_ROWS]
    if "p_change" in group:
        order = np.lexsort((-np.abs(group[ranked]), group["p_change"]))[:MOST_ROWS]
    columns: dict[str, Any] = {"pair": [pairs[i] for i in order]}
    if "p_change" in group:
        columns["p, uncorrected"] = group["p_change"][order]
        columns["differs, at 5% false discoveries"] = group["differs"][order]
        passed = f"{group['differs'].sum():,} of {len(pairs):,} pairs differ from the reference."
        yield Note(
            f"{passed} That is true of these two stretches, and says nothing of their causes."
            if np.isfinite(group["p_change"]).any()
            else "Not yet tested against the reference: each side needs about 20 s."
        )
    if "changed_share" in group:
        columns["flagged"] = map(percent, group["changed_share"][order])
    for name, label, scale in (
        ("asymmetry", "asymmetry", 1),
        ("peak", "|peak|", 1),
        ("lag", "lag (ms)", 1e3),
    ):
        columns[f"change in {label}"] = scale * group[f"{name}_change"][order]
        if f"{name}_effect" in group:
            columns[f"Cohen's d, {name}"] = group[f"{name}_effect"][order]
    yield table("Pairs against the baseline or reference", columns, len(pairs))
