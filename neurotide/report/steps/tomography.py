"""Functional tomography."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from scipy import ndimage

from neurotide.report.blocks import Blocks, Facts, Note, number, short, table
from neurotide.report.drawing import plots
from neurotide.report.events import point
from neurotide.report.reduce import average, course
from neurotide.report.results import Group
from processors.tomography.volume.images import read_image, template_path
from sinks.display.means import unless
from sinks.display.words import readable, titled
from streamer.result import Array

TITLE = "Tomography"
NOTHING = "No unbroken stretch of signal filled a window."
_VOXEL, _BLUR = 3.0, 10.0  # mm: the least that is drawn, and the full width at half maximum
_MOST_BANDS = 8
_VIEWS = (("from the right", 0), ("from behind", 1), ("from above", 2))


def section(group: Group) -> Blocks:
    yield Facts(
        {
            "windows": number(group.rows),
            "bad windows": number(int(group.total("bad"))),
            "cell": number(1e3 * group.attrs["spacing"], "mm"),
            "space": str(group.attrs["frame"]),
        }
    )
    tomogram = group.child("tomogram")
    if tomogram is None:
        yield Note("The tomogram is written when a run ends in good order, and is missing here.")
    elif not tomogram.shape("total")[0]:
        yield Note("The tomogram is empty: no oscillation was localised in a good window.")
    else:
        yield from _tomogram(tomogram)

    regions, (factor, unit) = group.labels("region"), readable(group.unit("power"))
    spectrum = factor * average(group, "spectrum", "bad", measure=unless)
    power = course(group, "power", "bad", measure=unless)
    if (spectrum > 0).any():
        left, right = plots.panels(2.7, 1, 2)
        shown = np.argsort(-power.overall)[: len(plots.COLOURS)]
        for rank, i in enumerate(shown):
            positive = np.where(spectrum[i] > 0, spectrum[i], np.nan)
            left.plot(group["freq"], positive, c=plots.colour(rank), lw=0.8, rasterized=True)
            plots.curve(right, power, plots.colour(rank), i, factor)
        left.set(xlabel="frequency (Hz)", ylabel=titled("power", unit))
        right.set(ylabel=titled("power", unit), ylim=(0, None))
        plots.log_axis(left.yaxis)
        plots.time_axis(right, group.span)
        plots.legend(left.figure, [regions[i] for i in shown])
        yield plots.picture(left, "The regions' mean partial spectra, and their power over time.")
    bands = factor * average(group, "band_power", "bad", measure=unless)
    columns: dict[str, Any] = {"region": regions, "all frequencies": factor * power.overall}
    columns |= {f"{band} band": bands[:, i] for i, band in enumerate(group.labels("band"))}
    yield table(titled("Mean power of each region", unit), columns)


def _tomogram(tomogram: Group) -> Blocks:
    names = ["all frequencies", *tomogram.labels("band")[:_MOST_BANDS]]
    volumes, affine = _volumes(tomogram, len(names))
    sums = volumes.sum(axis=(1, 2, 3))
    width = _BLUR / affine[0, 0] / np.sqrt(np.log(256))
    volumes = ndimage.gaussian_filter(volumes, (0, width, width, width), mode="constant")
    peaks = [np.unravel_index(volume.argmax(), volume.shape) for volume in volumes]
    places: Array = np.array(peaks) @ affine[:3, :3].T + affine[:3, 3]
    corners = affine[:3, 3] + affine[0, 0] * (np.array([[0, 0, 0], volumes.shape[1:]]) - 0.5)
    frame = tomogram.attrs["frame"]
    anatomy = _template(corners) if frame == "MNI152" else None
    heat = colormaps["inferno"]

    def draw(axes: Any, plane: Array, across: int, **options: Any) -> Any:
        axes.set_axis_off()
        extent = np.delete(corners, across, axis=1).T.ravel()
        return axes.imshow(
            plane.T, origin="lower", extent=extent, interpolation="bilinear", **options
        )

    size = corners[1] - corners[0]
    axes = plots.panels(3.2, 1, 3, width_ratios=size[[1, 0, 0]] / size[[2, 2, 1]])
    for panel, (title, across) in zip(axes, _VIEWS, strict=True):
        plane = volumes[0].take(peaks[0][across], across) / plots.extreme(volumes[0])
        if anatomy is not None:
            at = min(int(places[0, across] - corners[0, across]), anatomy.shape[across] - 1)
            draw(panel, anatomy.take(at, across), across, cmap="gray", vmin=0, vmax=anatomy.max())
        alpha = 1.0 if anatomy is None else (3 * plane.T).clip(0, 0.9)
        image = draw(panel, plane, across, cmap=heat, vmin=0, vmax=1, alpha=alpha)
        panel.set_title(f"{'xyz'[across]} = {places[0, across]:.0f} mm, {title}")
    plots.colour_bar(axes, image, "energy, of the peak's", shrink=0.8)
    yield plots.picture(
        axes[0],
        f"The energy of all frequencies, smoothed by {_BLUR:g} mm and cut through its peak"
        f"{'.' if anatomy is None else ', on the ICBM152 template and not on the subject.'}",
    )

    shown = [i for i in range(1, len(names)) if sums[i] > 0]
    if shown:
        height = 0.3 + 2.05 * min(1.8, plots.WIDTH / len(shown))
        axes = plots.panels(
            height, 2, len(shown), height_ratios=[size[1], size[2] * size[0] / size[1]]
        )
        for column, i in enumerate(shown):
            for panel, across in ((axes[column], 2), (axes[len(shown) + column], 0)):
                draw(panel, volumes[i].max(axis=across), across, cmap="gist_heat_r", vmin=0)
                if anatomy is not None:
                    inside = 0.3 * anatomy.max() < anatomy.max(axis=across).T
                    extent = np.delete(corners, across, axis=1).T.ravel()
                    panel.contour(inside, [0.5], extent=extent, colors=plots.MUTED, linewidths=0.6)
            axes[column].set_title(short(names[i]))
        yield plots.picture(
            axes[0],
            "Each band on a scale of its own: the largest energy along the line of sight, from "
            "above with the nose up, and from the right.",
        )
    yield table(
        "Where the smoothed energy peaks",
        {
            "band": names,
            "share of the energy (%)": 100 * sums / (sums[0] or np.nan),
            f"x, y, z (mm, {frame})": [
                point(place / 1e3) if total > 0 else "–"
                for place, total in zip(places, sums, strict=True)
            ],
        },
    )


def _volumes(tomogram: Group, count: int) -> tuple[Array, Array]:
    """(total and bands, x, y, z) with fine cells merged, and the affine of that to mm."""
    affine = tomogram["affine"]
    merge = max(1, round(_VOXEL / affine[0, 0]))
    volumes = np.zeros((*-(-tomogram["volume"] // merge), count))
    for voxel, total, energy in tomogram.pieces("voxel", "total", "energy"):
        np.add.at(volumes, tuple(voxel.T // merge), np.column_stack([total, energy])[:, :count])
    coarse = np.diag([merge, merge, merge, 1.0])
    coarse[:3, 3] = (merge - 1) / 2
    return np.moveaxis(volumes, 3, 0), affine @ coarse


def _template(corners: Array) -> Array:
    """The template brain between two corners, in voxels of 1 mm."""
    affine = np.diag([1e-3, 1e-3, 1e-3, 1])
    affine[:3, 3] = 1e-3 * (corners[0] + 0.5)
    shape = tuple(round(size) for size in corners[1] - corners[0])
    return read_image(template_path()).sample(affine, shape, order=0)
