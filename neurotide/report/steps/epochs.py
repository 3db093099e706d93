"""Averages of trials."""

import numpy as np

from neurotide.report import trials
from neurotide.report.blocks import Blocks, short, table
from neurotide.report.drawing import plots, scalp
from neurotide.report.drawing.scalp import Channels
from neurotide.report.results import Group
from sinks.display.words import readable, titled

TITLE = "Epochs"
NOTHING = "No cue came, so there are no trials."


def section(group: Group) -> Blocks:
    shown = yield from trials.account(group)
    culprits = {name: n for name, n in group.tally("culprit").most_common() if name}
    yield table(
        "Channels that had trials dropped", {"channel": culprits, "trials": culprits.values()}
    )
    if not shown:
        return
    channels, lag, count = Channels(group), 1e3 * group["lag"], group["count"]
    names = [short(group.labels("condition")[i]) for i in shown]
    kind, picks = channels.main
    factor, unit = readable(channels.units[picks[0]])
    averages = factor * np.array([group.read("average", i) for i in shown])
    power = np.sqrt(np.mean(averages[:, picks] ** 2, axis=1))
    peaks = np.where((lag >= 0) | (lag[-1] < 0), np.nan_to_num(power), -1).argmax(axis=1)

    columns = min(len(shown), 3)
    rows = -(-len(shown) // columns)
    axes = plots.panels(0.3 + 2.4 * rows, rows, columns, sharey=True)
    for i, panel in enumerate(axes[: len(shown)]):
        panel.plot(lag, averages[i, picks].T, color="#b4bdc8", linewidth=0.5, zorder=-1)
        panel.set_rasterization_zorder(0)
        panel.plot(lag, power[i], color=plots.BLUE, linewidth=1.5)
        panel.plot(lag[peaks[i]], power[i, peaks[i]], "o", color=plots.BLUE, markersize=4)
        panel.set(
            title=f"{names[i]} (n = {count[shown[i]]})", xlabel="from the cue (ms)", xmargin=0
        )
    for panel in axes[len(shown) :]:
        panel.set_axis_off()
    axes[0].set_ylabel(titled(kind, unit))
    yield plots.picture(
        axes[0], f"The average on each {kind} channel, and in blue their root mean square."
    )
    yield scalp.maps(
        channels,
        averages[range(len(shown)), :, peaks],
        [f"{short(name, 12)}, {lag[peak]:.0f} ms" for name, peak in zip(names, peaks, strict=True)],
        unit,
        "Each average where its root mean square peaks after the cue.",
        signed=True,
    )
