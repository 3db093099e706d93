"""Independent components on the cortex."""

import numpy as np

from neurotide.report.blocks import Blocks, Facts, Note, number, percent, table
from neurotide.report.drawing import cortex, plots, scalp
from neurotide.report.drawing.scalp import Channels
from neurotide.report.events import point
from neurotide.report.reduce import course
from neurotide.report.results import Group
from sinks.display.means import unless
from sinks.display.words import STABLE
from streamer.result import Array

TITLE = "EMSICA"
NOTHING = "There are no activations: the signal ended before a model was fitted."
_MOST_DRAWN, _FADED = 8, 0.6
_LIMITS = (
    "Most components of a minute of real EEG do not come back in the next. Draw no conclusion from "
    "a faded one. A stable one may still be an eye or a muscle, and its extent is the prior's."
)


def section(group: Group) -> Blocks:
    if "explained" in group:
        explained, blink = group["explained"], group["blink"]
        stability = group["stability"] if "stability" in group else np.full(len(blink), np.nan)
        rated = np.isfinite(stability).any()
        yield Facts(
            {
                "components": number(len(explained)),
                "stable": number((stability >= STABLE).sum()) if rated else "not yet known",
                "like blinks": number(int(blink.sum())),
                "iterations": number(group.shape("posterior")[0]),
            }
        )
        if not group["converged"]:
            yield Note("The fit stopped before it met its test of convergence.", warning=True)
        maps, positions = group["maps"], group["position"]
        yield from _components(group, maps, positions, stability)
        yield Note(_LIMITS)
        yield table(
            "Each component",
            {
                "component": group["component"],
                "variance explained": map(percent, explained),
                "stability": stability,
                "peak x, y, z (mm)": map(point, positions[np.abs(maps).argmax(axis=0)]),
                "like blinks": blink,
            },
        )
    else:
        yield Note("The maps are written when a run ends in good order, and are missing here.")

    names = group.labels("component")
    made = course(group, "activation", "bad", measure=lambda values, bad: unless(values**2, bad))
    (axes,) = plots.panels(plots.raster_height(names))
    image = plots.raster(axes, made.edges, np.sqrt(made.mean), names, vmin=0, vmax=3)
    axes.set_ylabel("component")
    plots.time_axis(axes, group.span)
    plots.colour_bar(axes, image, "RMS", extend="max")
    yield plots.picture(axes, "How active each component is. In the calibration its RMS was 1.")


def _components(group: Group, maps: Array, positions: Array, stability: Array) -> Blocks:
    channels, explained, blink = Channels(group), group["explained"], group["blink"]
    picks, mixing, triangles = channels.main[1], group["mixing"], group["triangles"]
    views = [cortex.View(positions, triangles, side) for side in cortex.VIEWS]
    shown = np.argsort(-explained)[:_MOST_DRAWN]
    rows = -(-len(shown) // 2)
    (axes,) = plots.panels(0.2 + 1.2 * rows)
    for rank, i in enumerate(shown):
        x, y = 11.6 * (rank % 2), -2.75 * (rank // 2)
        field = mixing[picks, i] / plots.extreme(mixing[picks, i])
        scalp.head(axes, channels.xy[picks], field, (x, y), cmap=plots.DIVERGING, vmin=-1, vmax=1)
        strip = np.hstack([view.paint(maps[:, i] / plots.extreme(maps[:, i])) for view in views])
        axes.imshow(strip, extent=(x + 1.3, x + 10.1, y - 1.1, y + 1.1), interpolation="bilinear")
        title = f"component {i}: {percent(explained[i])}{', like blinks' * bool(blink[i])}"
        title += f", stability {stability[i]:.2f}" if np.isfinite(stability[i]) else ""
        if stability[i] < STABLE:
            veil = x - 1.15, x + 10.15
            axes.fill_between(veil, y - 1.15, y + 1.2, color="w", alpha=_FADED, lw=0, zorder=5)
        axes.text(x - 1, y + 1.25, title)
    axes.set(xlim=(-1.1, 21.8), ylim=(1.6 - 2.75 * rows, 1.6))
    yield plots.picture(
        axes,
        f"The {len(shown)} components that explain most variance: the field on the sensors, then "
        "the cortex from the left, above, below and the right. Red is outward current; each map "
        f"has a scale of its own. Those with a stability under {STABLE} are faded.",
    )
