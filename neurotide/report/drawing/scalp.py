"""Values for each channel, on heads seen from above with the nose up."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from neurotide.report.blocks import Picture, short
from neurotide.report.drawing import plots
from neurotide.report.results import Group
from sinks.display.plots import FEWEST_SENSORS
from streamer.channels.positions import from_above, place
from streamer.result import Array

_PIXELS = 48
_REACH = 0.55  # head radii from a sensor, beyond which a map stays blank
_PITCH = (2.3, 2.65)  # from one head to the next, in radii
_PREFERRED = {"eeg": 3, "mag": 2, "grad": 1}


class Channels:
    """The channels of a group: `labels`, `types`, `units`, and `xy` on a map or NaN."""

    def __init__(self, group: Group, dim: str = "channel") -> None:
        self.labels = group.labels(dim)
        types, units = (
            group.labels(key) if key in group else group.parsed(f"channel_{key}s", [])
            for key in ("type", "unit")
        )
        self.types, self.units = np.array(types), units
        known = group.parsed("channel_positions", {})
        self.xy = from_above(place(self.labels, known))

    @cached_property
    def kinds(self) -> dict[str, Array]:
        """The indices of each type's channels. The type that is best to show comes first."""
        kinds = {kind: np.flatnonzero(self.types == kind) for kind in self.types.tolist()}
        return dict(
            sorted(
                kinds.items(),
                key=lambda k: (self.mappable(k[1]), _PREFERRED.get(k[0], 0), len(k[1])),
                reverse=True,
            )
        )

    @property
    def main(self) -> tuple[str, Array]:
        """Types differ in unit and in place, so a picture shows one."""
        return next(iter(self.kinds.items()))

    def mappable(self, picks: Array) -> bool:
        return np.isfinite(self.xy[picks, 0]).sum() >= FEWEST_SENSORS

    def names(self, picks: Array) -> list[str]:
        return [self.labels[i] for i in picks]


def head(axes: Any, xy: Array, values: Array, at: Sequence[float] = (0, 0), **options: Any) -> Any:
    """One map: a smooth surface through the finite `values` at `xy`."""
    good = np.isfinite(xy[:, 0]) & np.isfinite(values)
    side = np.linspace(-1.02, 1.02, _PIXELS)
    pixels = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    field = np.full(len(pixels), np.nan)
    if good.any():
        near = KDTree(xy[good]).query(pixels)[0] < _REACH
        # The slight smoothing lets sensors share a place, as MEG's do.
        spline = RBFInterpolator(xy[good], values[good], None, 1e-2, "multiquadric", epsilon=8)
        field[near] = spline(pixels[near]).clip(values[good].min(), values[good].max())
    x, y = at
    image = axes.imshow(
        field.reshape(_PIXELS, _PIXELS),
        origin="lower",
        extent=(x - 1.04, x + 1.04, y - 1.04, y + 1.04),
        interpolation="bilinear",
        **options,
    )
    turn = np.linspace(0, 2 * np.pi, 60)
    (rim,) = axes.fill(x + np.cos(turn), y + np.sin(turn), fill=False, ec=plots.MUTED, lw=0.8)
    image.set_clip_path(rim)
    axes.plot(x + np.array([-0.13, 0, 0.13]), y + np.array([1, 1.13, 1]), c=plots.MUTED, lw=0.8)
    axes.set(xlim=(x - 1.1, x + 1.1), ylim=(y - 1.1, y + 1.2))
    axes.set_axis_off()
    return image


def maps(
    channels: Channels,
    values: Array,
    titles: Sequence[str],
    label: str,
    caption: str,
    *,
    signed: bool = False,
    columns: int = 7,
) -> Picture:
    """`values` (map, channel) on one scale: on heads, or as a grid if positions are lacking."""
    kind, picks = channels.main
    values = values[:, picks]
    top = plots.extreme(values)
    scale: dict[str, Any] = {"vmin": -top * signed, "vmax": top}
    scale["cmap"] = plots.DIVERGING if signed else "viridis"
    if len(channels.kinds) > 1:
        caption += f" The {kind} channels are shown."
    if not channels.mappable(picks):
        (axes,) = plots.panels(0.4 + plots.raster_height(titles))
        image = plots.raster(axes, np.array([-0.5, len(picks) - 0.5]), values.T, titles, **scale)
        plots.name_ticks(axes.xaxis, channels.names(picks), 64, rotation=90, size=7.5)
        plots.colour_bar(axes, image, label)
        return plots.picture(axes, caption)
    columns = min(columns, len(values))
    rows = -(-len(values) // columns)
    (axes,) = plots.panels(0.2 + rows * min(1.9, 11.2 / (columns + 0.7)))
    for i, (row, title) in enumerate(zip(values, titles, strict=True)):
        x, y = i % columns * _PITCH[0], -(i // columns) * _PITCH[1]
        image = head(axes, channels.xy[picks], row, (x, y), **scale)
        axes.text(x, y + 1.22, short(title, 22), ha="center", size=8)
    right = columns * _PITCH[0] - 1
    axes.set(xlim=(-1.1, right + 1.3), ylim=(1.5 - rows * _PITCH[1], 1.5))
    cax = axes.inset_axes((right, -1, 0.1, 2), transform=axes.transData)
    bar = axes.figure.colorbar(image, cax=cax)
    bar.set_label(label)
    bar.outline.set_visible(False)
    return plots.picture(axes, caption)
