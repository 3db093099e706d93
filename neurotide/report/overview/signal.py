"""The quality of the signal that went in."""

from typing import Any

import numpy as np

from neurotide.report.blocks import Blocks, Facts, Note, number, percent, table
from neurotide.report.drawing import plots, scalp
from neurotide.report.drawing.scalp import Channels
from neurotide.report.results import Group
from sinks.display.words import readable, titled
from streamer.errors import listed
from streamer.result import Array

_BRAIN = ("eeg", "mag", "grad", "seeg", "ecog", "dbs")
_FLAT, _BAD = 0.05, 0.01  # shares from which a channel is doubted
_UNUSUAL = 5.0  # times the median amplitude of the type
_MOST_KINDS = 4


def doubts(group: Group) -> dict[str, str]:
    """What is wrong, by channel. Triggers and the like may well be flat."""
    channels, found = Channels(group), {}
    amplitude, flat, bad = group["amplitude"], group["flat"], group["bad"]
    for kind, picks in channels.kinds.items():
        usual = _median(amplitude[picks])
        for i in picks:
            size = amplitude[i] / usual if kind in _BRAIN and usual > 0 else 1.0
            reasons = {
                "flat": flat[i] >= _FLAT and kind not in ("stim", "misc"),
                "bad samples": bad[i] >= _BAD,
                "large": size > _UNUSUAL,
                "small": size < 1 / _UNUSUAL and flat[i] < _FLAT,
            }
            if any(reasons.values()):
                found[channels.labels[i]] = ", ".join(k for k, holds in reasons.items() if holds)
    return found


def section(root: Group) -> Blocks:
    group = root.child("signal")
    if group is None or "amplitude" not in group:
        yield Note("This file has no record of the signal's quality, which is written last.")
        return
    channels, doubted = Channels(group), doubts(group)
    factors, units = zip(*map(readable, channels.units), strict=True)
    amplitude = group["amplitude"] * factors
    shown = [kind for kind in channels.kinds if kind in _BRAIN] or [channels.main[0]]
    facts = {"channels": ", ".join(f"{len(p)} {kind}" for kind, p in channels.kinds.items())}
    for kind in shown:
        picks = channels.kinds[kind]
        facts[f"median amplitude, {kind}"] = number(_median(amplitude[picks]), units[picks[0]])
    yield Facts(facts | {"doubtful channels": str(len(doubted))})
    if doubted:
        yield Note(f"Check {listed(f'{k} ({why})' for k, why in doubted.items())}.", warning=True)

    freqs, spectrum = group["freq"], group["spectrum"]
    for kind in shown[:_MOST_KINDS]:
        picks = channels.kinds[kind]
        names, (factor, unit) = channels.names(picks), readable(channels.units[picks[0]])
        left, right = plots.panels(2.9, 1, 2, width_ratios=[1, 2.2])
        if channels.mappable(picks):
            image = scalp.head(left, channels.xy[picks], amplitude[picks], vmin=0)
            left.plot(*channels.xy[picks].T, ".", color=plots.INK, markersize=1.5)
            plots.colour_bar(left, image, titled("amplitude", unit), location="left")
        else:
            left.barh(range(len(picks)), amplitude[picks], color=plots.BLUE)
            left.set(xlabel=titled("amplitude", unit), ylim=(len(picks) - 0.5, -0.5))
            plots.name_ticks(left.yaxis, names, 16)
        density = factor * np.sqrt(spectrum[picks][:, freqs > 0])
        marked = np.isin(names, list(doubted))
        _spectra(right, freqs[freqs > 0], density, marked, unit)
        yield plots.picture(
            left,
            f"The {kind} channels as they came in, before any step. Left: amplitude, the median "
            "standard deviation of a second. Right: the spectrum of each.",
        )
    yield table(
        "Each channel",
        {
            "channel": channels.labels,
            "type": channels.types,
            "amplitude": map(number, amplitude, units),
            "flat seconds": map(percent, group["flat"]),
            "bad samples": map(percent, group["bad"]),
            "doubt": [doubted.get(label, "") for label in channels.labels],
        },
        most=len(channels.labels),
    )


def _spectra(axes: Any, freqs: Array, density: Array, marked: Array, unit: str) -> None:
    sound = (np.isfinite(density) & (density > 0)).all(axis=1) & bool(len(freqs))
    axes.set(xlabel="frequency (Hz)", ylabel=titled("density", f"{unit or 1}/√Hz"))
    if not sound.any():
        axes.text(0.5, 0.5, "no spectrum: too short, or flat", ha="center", color=plots.MUTED)
        return
    for rows, tint in ((sound & ~marked, "#b4bdc8"), (sound & marked, plots.RED)):
        if rows.any():
            axes.plot(freqs, density[rows].T, color=tint, linewidth=0.5, zorder=-1)
    axes.set_rasterization_zorder(0)
    axes.plot(freqs, np.median(density[sound], axis=0), color=plots.BLUE, linewidth=1.6)
    axes.margins(x=0)
    plots.log_axis(axes.xaxis)
    plots.log_axis(axes.yaxis)
    plots.legend(axes, ["median", "channel", "doubtful"], [plots.BLUE, "#b4bdc8", plots.RED])


def _median(values: Array) -> float:
    """Of the channels that have a signal."""
    values = values[values > 0]
    return float(np.median(values)) if len(values) else np.nan
