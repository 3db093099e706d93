"""Band intensities."""

import numpy as np
from matplotlib.colors import ListedColormap

from neurotide.report.blocks import Blocks, Facts, Note, number, percent, short, table
from neurotide.report.drawing import plots, scalp
from neurotide.report.drawing.scalp import Channels
from neurotide.report.reduce import average, course
from neurotide.report.results import Group
from sinks.display.means import mean_of, ratio, unless
from sinks.display.words import readable, titled

TITLE = "Band intensities"
_RANGE = 35  # dB of the scalogram's colours
_LIMITS = (
    "Intensity ranks a moment's spectral peaks. It is no power, and can miss a change in power. "
)
_PLAIN = (
    "Delta leads nine frames in ten of healthy waking EEG, by its 1/f background: see `flatten`."
)
_FLAT = (
    "Each channel is divided by its own 1/f line. Some band leads even where there is no rhythm."
)


def section(group: Group) -> Blocks:
    channels, bands = Channels(group), group.labels("band")
    made = course(group, "intensity", "bad", measure=unless)
    overall = made.overall
    yield Facts(
        {
            "mode": str(group.attrs["mode"]),
            "frames": number(group.rows),
            "left out as bad": percent(1 - made.counts.sum() / (group.rows * overall.size)),
        }
    )
    height = plots.raster_height(channels.labels)
    top, bottom = plots.panels(height + 2, 2, sharex=True, height_ratios=[1.8, height - 0.5])
    shares = ratio(made.sums.sum(axis=1), made.counts.sum(axis=1))
    colours = [plots.colour(i) for i in range(len(bands))]
    top.stackplot(made.time, shares.T, colors=colours, linewidth=0)
    top.set(ylabel="mean intensity", ylim=(0, 1))
    plots.legend(top, bands)
    leading = np.where(made.sums.max(axis=2) > 0, made.sums.argmax(axis=2), np.nan)
    scale = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(bands) - 0.5}
    plots.raster(bottom, made.edges, leading, channels.labels, **scale)
    plots.time_axis(bottom, group.span)
    yield plots.picture(
        top,
        "Above: each band's intensity, averaged over the channels. Below: the band with the "
        f"largest mean intensity on each channel, in steps of {np.diff(made.edges)[0]:.3g} s. "
        "White is a gap, or a flat or bad channel.",
    )
    yield Note(_LIMITS + (_FLAT if "exponent" in group else _PLAIN))
    tops = [plots.extreme(values[channels.main[1]]) for values in overall.T]
    yield scalp.maps(
        channels,
        (overall / tops).T,
        [f"{short(band, 10)}, to {top:.2g}" for band, top in zip(bands, tops, strict=True)],
        "of the largest",
        "Mean intensity over the whole run, from 0 to the figure beside each band's name.",
    )
    if "energy" in group:
        yield from _scalogram(group, channels)

    dominant = average(
        group,
        "dominant",
        "bad",
        measure=lambda band, bad: mean_of(unless(band[..., None] == range(len(bands)), bad), 1),
    )
    edges, best = group.parsed("band_edges", {}), np.nan_to_num(overall).argmax(axis=0)
    highest = overall[best, range(len(bands))]
    yield table(
        "Each band",
        {
            "band": bands,
            "range (Hz)": ["{:g}–{:g}".format(*edges[band]) for band in bands],
            "mean intensity": mean_of(overall, 0),
            "dominant (over 0.8)": map(percent, dominant),
            "strongest on": np.where(highest > 0, channels.names(best), ""),
            "intensity there": highest,
        },
    )


def _scalogram(group: Group, channels: Channels) -> Blocks:
    kind, picks = channels.main
    factor, unit = readable(f"({channels.units[picks[0]]})^2 s")
    factor, against = (1.0, "over 1/f") if "exponent" in group else (factor, f"re 1 {unit}")
    made = course(group, "energy", "bad", measure=lambda e, b: mean_of(unless(e, b)[:, picks], 1))
    level = 10 * np.log10(factor * np.where(made.mean > 0, made.mean, np.nan))
    (axes,) = plots.panels(2.8)
    top = np.fmax.reduce(level, axis=None, initial=-300)
    scale = {"vmin": top - _RANGE, "vmax": top}
    image = axes.pcolormesh(made.time, group["freq"], level.T, rasterized=True, **scale)
    axes.set_ylabel("frequency (Hz)")
    plots.log_axis(axes.yaxis)
    plots.time_axis(axes, group.span)
    plots.colour_bar(axes, image, titled("energy", f"dB {against}"))
    yield plots.picture(axes, f"The scalogram, averaged over the {kind} channels.")
