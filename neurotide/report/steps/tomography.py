"""Functional tomography."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from neurotide.report.blocks import Blocks, Facts, Note, number, percent, short, table
from neurotide.report.drawing import plots
from neurotide.report.drawing.volume import Slicer
from neurotide.report.events import point
from neurotide.report.reduce import average, course
from neurotide.report.results import Group
from sinks.display import contrast
from sinks.display.means import unless
from sinks.display.words import readable, titled
from streamer.result import Array

TITLE = "Tomography"
NOTHING = "No unbroken stretch of signal filled a window."
_VOXEL, _BLUR = 3.0, 10.0  # mm: the least that is drawn, and the full width at half maximum
_MOST_BANDS, _MOST_CONDITIONS = 8, 5
_LIMITS = "Trust the lobe, and not the millimetre. Noise and artefacts get places too. "
_OF_DIPOLES = "Depth is least sure: one dipole puts a broad or two-sided source 3 to 4 cm too deep."
_OF_PATCHES = "Patches are preferred, so a deep source stays deep only if it stands out clearly."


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
        yield from _tomogram(tomogram, group)
    if conditions := group.child("conditions"):
        yield from _contrasts(conditions)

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


def _limits(group: Group) -> Blocks:
    patches = group.attrs.get("model") == "patches"
    deep = float(average(group, "deep", "bad", measure=unless)) if "deep" in group else 0.0
    if deep > 0.5 and not patches:
        yield Note(
            f"{percent(deep)} of the energy lies deep in the head. Before you take that for a deep "
            'source, compare with model = "patches".',
            warning=True,
        )
    yield Note(_LIMITS + (_OF_PATCHES if patches else _OF_DIPOLES))


def _contrasts(conditions: Group) -> Blocks:
    names, windows = conditions.labels("condition"), conditions["windows"]
    yield table("Conditions", {"condition": names, "windows": windows})
    filled = np.flatnonzero(windows)[:_MOST_CONDITIONS]
    if len(filled) < 2 or not conditions.shape("voxel")[0]:
        yield Note("No contrast yet: it needs a good window in each of two conditions.")
        return
    bands = ["all frequencies", *conditions.labels("band")[:_MOST_BANDS]]

    def blurred(at: int) -> tuple[Array, Array]:
        cells = conditions["voxel"], conditions.read("total", at), conditions.read("energy", at)
        volumes, affine = _volumes(conditions, [cells], len(bands))
        return _blurred(volumes, affine, contrast.BLUR), affine

    first, affine = blurred(filled[0])
    slicer = Slicer(first.shape[1:], affine, conditions.attrs["frame"])
    for other in filled[1:]:
        second, title = blurred(other)[0], f"{short(names[filled[0]])} over {short(names[other])}"
        shown = [i for i in range(len(bands)) if first[i].any() or second[i].any()]
        maps = {bands[i]: contrast.decibels(first[i], second[i]) for i in shown}
        band = max(maps, key=lambda name: abs(maps[name]).max())
        yield plots.picture(
            slicer.through_peak(maps[band], f"{short(band)} (dB)", plots.DIVERGING, signed=True),
            f"{title}, in the band that differs most, smoothed by {contrast.BLUR:g} mm. It is no "
            "statistical test.",
        )
        columns: dict[str, Any] = {"band": maps}
        for word, sign in (("rise", 1), ("fall", -1)):
            columns[f"largest {word} (dB)"] = [(sign * own).max() for own in maps.values()]
            columns[f"{word} at x, y, z (mm)"] = [
                point(slicer.peak(sign * own) / 1e3) for own in maps.values()
            ]
        yield table(title, columns)


def _tomogram(tomogram: Group, group: Group) -> Blocks:
    names = ["all frequencies", *tomogram.labels("band")[:_MOST_BANDS]]
    volumes, affine = _volumes(tomogram, tomogram.pieces("voxel", "total", "energy"), len(names))
    sums, frame = volumes.sum(axis=(1, 2, 3)), tomogram.attrs["frame"]
    blur = contrast.PATCHY if group.attrs.get("model") == "patches" else _BLUR
    volumes = _blurred(volumes, affine, blur)
    slicer = Slicer(volumes.shape[1:], affine, frame)
    anatomy, size = slicer.anatomy, slicer.size
    shares = volumes[0] / plots.extreme(volumes[0])
    yield plots.picture(
        slicer.through_peak(shares, "energy, of the peak's", "inferno"),
        f"The energy of all frequencies, smoothed by {blur:g} mm and cut through its peak"
        f"{'.' if anatomy is None else ', on the ICBM152 template and not on the subject.'}",
    )
    yield from _limits(group)

    shown = [i for i in range(1, len(names)) if sums[i] > 0]
    if shown:
        height = 0.3 + 2.05 * min(1.8, plots.WIDTH / len(shown))
        axes = plots.panels(
            height, 2, len(shown), height_ratios=[size[1], size[2] * size[0] / size[1]]
        )
        for column, i in enumerate(shown):
            for panel, across in ((axes[column], 2), (axes[len(shown) + column], 0)):
                slicer.draw(panel, volumes[i].max(axis=across), across, cmap="gist_heat_r", vmin=0)
                if anatomy is not None:
                    inside = 0.3 * anatomy.max() < anatomy.max(axis=across).T
                    extent = slicer.extent(across)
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
                point(slicer.peak(volume) / 1e3) if total > 0 else "–"
                for volume, total in zip(volumes, sums, strict=True)
            ],
        },
    )


def _volumes(tomogram: Group, pieces: Iterable[Sequence[Array]], count: int) -> tuple[Array, Array]:
    """(total and bands, x, y, z) with fine cells merged, and the affine of that to mm."""
    affine = tomogram["affine"]
    merge = max(1, round(_VOXEL / affine[0, 0]))
    volumes = np.zeros((*-(-tomogram["volume"] // merge), count))
    for voxel, total, energy in pieces:
        np.add.at(volumes, tuple(voxel.T // merge), np.column_stack([total, energy])[:, :count])
    coarse = np.diag([merge, merge, merge, 1.0])
    coarse[:3, 3] = (merge - 1) / 2
    return np.moveaxis(volumes, 3, 0), affine @ coarse


def _blurred(volumes: Array, affine: Array, blur: float) -> Array:
    width = blur / affine[0, 0] / np.sqrt(np.log(256))
    return ndimage.gaussian_filter(volumes, (0, width, width, width), mode="constant")
