"""A band's amplitude, and the phases that stimuli met."""

import numpy as np

from neurotide.report.blocks import Blocks, Facts, Note, number, percent
from neurotide.report.drawing import plots
from neurotide.report.drawing.scalp import Channels
from neurotide.report.reduce import course
from neurotide.report.results import Group
from sinks.display.means import mean_of, unless
from sinks.display.words import readable, titled

TITLE = "Phase"


def section(group: Group) -> Blocks:
    channels = Channels(group)
    picks, start = channels.main[1], float(group.attrs["start"])
    facts = {"band": "{:g}–{:g} Hz".format(*group.parsed("band", []))}
    yield Facts(facts | ({"fitted filters from": number(start, "s")} if start else {}))
    made = course(
        group, "amplitude", "bad", measure=lambda a, b: mean_of(unless(a, b)[:, picks], 1)
    )
    (axes,), (factor, unit) = plots.panels(2.0), readable(channels.units[picks[0]])
    plots.curve(axes, made, scale=factor)
    axes.set(ylabel=titled("amplitude", unit), ylim=(0, None))
    plots.time_axis(axes, group.span)
    yield plots.picture(axes, "The band's amplitude, averaged over the channels.")
    if "target" in group.attrs:
        yield from _hits(group, float(group.attrs["target"]))


def _hits(group: Group, target: float) -> Blocks:
    hits = group.child("hits")
    if hits is None:
        yield Note("The phases are written when a run ends in good order, and are missing here.")
        return
    phases = hits["phase"]
    misses = np.angle(np.exp(1j * (phases[np.isfinite(phases)] - np.radians(target))), deg=True)
    facts = {"target": f"{target:g}°", "markers": number(len(phases))}
    facts["held by artefacts"] = percent(group.total("artefact") / group.rows)
    if not len(misses):
        yield Facts(facts)
        yield Note(
            "No marker was sent whose phase is known. See `calibration`, `gate` and artefacts."
        )
        return
    mean = np.angle(np.exp(1j * np.radians(misses)).mean(), deg=True)
    yield Facts(
        facts | {"mean miss": f"{mean:+.0f}°", "within 45°": percent((abs(misses) <= 45).mean())}
    )
    (axes,) = plots.panels(3.0, subplot_kw={"projection": "polar"})
    counts, edges = np.histogram(misses, 24, (-180, 180))
    angles = np.radians(target + edges[:-1])
    axes.bar(angles, counts, 2 * np.pi / 24, align="edge", color=plots.BLUE, edgecolor="w")
    axes.axvline(np.radians(target), c=plots.RED)
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["peak", "90°", "trough", "270°"])
    axes.set_yticks([counts.max()])
    yield plots.picture(
        axes,
        f"The phase {1e3 * group.attrs['ahead']:.0f} ms after each marker's sample, by a filter "
        "that also sees what came later. The target is red. A stimulus landed there only if that "
        "is its true delay, and its evoked response may bend this picture.",
    )
