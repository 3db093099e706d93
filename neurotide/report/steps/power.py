"""Spectra and band power."""

import numpy as np

from neurotide.report.blocks import Blocks, Facts, Note, number, short, table
from neurotide.report.drawing import plots, scalp
from neurotide.report.drawing.scalp import Channels
from neurotide.report.reduce import average, course
from neurotide.report.results import Group
from sinks.display.means import mean_of, unless
from sinks.display.words import readable, titled

TITLE = "Power"
NOTHING = "No unbroken stretch of signal filled a window."
_MOST = 8  # bands or conditions that are drawn


def section(group: Group) -> Blocks:
    channels, bands = Channels(group), group.labels("band")
    kind, picks = channels.main
    factor, unit = readable(f"({channels.units[picks[0]]})^2")
    sizes = {name: number(group.attrs[name], "s") for name in ("window", "segment")}
    yield Facts({"windows": number(group.rows), **sizes})
    spectrum, power, relative, peak, exponent = (
        average(group, name, "bad", measure=unless)
        for name in ("spectrum", "power", "relative", "peak_frequency", "exponent")
    )
    if (spectrum[picks] > 0).any():
        left, right = plots.panels(2.8, 1, 2)
        shown = np.where(spectrum[picks] > 0, factor * spectrum[picks], np.nan)
        left.plot(group["freq"], shown.T, c=plots.FAINT, lw=0.6, rasterized=True)
        left.plot(group["freq"], mean_of(shown, 0), c=plots.INK)
        left.set(xlabel="frequency (Hz)", ylabel=f"density ({unit}/Hz)")
        made = course(
            group, "power", "bad", measure=lambda p, b: mean_of(unless(p, b)[:, picks], 1)
        )
        for i in range(min(len(bands), _MOST)):
            right.plot(made.time, factor * made.mean[:, i], c=plots.colour(i), lw=0.8)
        right.set_ylabel(titled("power", unit))
        for axes in (left, right):
            plots.log_axis(axes.yaxis)
        plots.time_axis(right, group.span)
        plots.legend(right, bands[:_MOST])
        yield plots.picture(left, f"The {kind} channels' mean spectra, and their mean band power.")
        yield scalp.maps(channels, 100 * relative.T[:_MOST], bands[:_MOST], "%", "Relative power.")
    yield Note(
        "Only bad samples are left out. Blinks and muscle count, unless `clean` comes first."
    )
    columns = {titled(band, unit): factor * power[picks, i] for i, band in enumerate(bands)}
    extra = {"peak (Hz)": peak[picks], "1/f exponent": exponent[picks]}
    yield table("Means of each channel", {"channel": channels.names(picks)} | columns | extra)
    if "change" in group:
        yield from _change(group, channels, bands[:_MOST])


def _change(group: Group, channels: Channels, bands: list[str]) -> Blocks:
    names, counts, lag = group.labels("condition"), group["count"], group["lag"]
    yield table("Trials", {"condition": names, "kept": counts, "dropped": group["dropped"].sum(1)})
    after = lag >= min(group.attrs["segment"] / 2, lag[-1])
    for i in np.flatnonzero(counts)[:_MOST]:
        change = 100 * group.read("change", i)[..., : len(bands)]
        means = mean_of(change[after], 0)
        caption = f"{short(names[i], 60)}: the mean change in power after the cue. Blue is a fall."
        yield scalp.maps(channels, means.T, bands, "%", caption, signed=True)
        axes = plots.panels(2.0, 1, len(bands), sharey=True)
        for at, (panel, band) in enumerate(zip(axes, bands, strict=True)):
            channel = int(np.nan_to_num(means[:, at], nan=np.inf).argmin())
            panel.axhline(0, c=plots.FAINT)
            panel.plot(lag, change[:, channel, at])
            title = f"{short(band, 10)}, {short(channels.labels[channel], 16)}"
            panel.set(title=title, xlabel="from the cue (s)")
        axes[0].set_ylabel("change (%)")
        yield plots.picture(
            axes[0], "Where each band falls most. Some channel always falls by chance."
        )
