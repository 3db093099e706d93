"""Band intensities in the stages before a movement."""

import numpy as np

from neurotide.report import trials
from neurotide.report.blocks import Blocks, short
from neurotide.report.drawing import plots, scalp
from neurotide.report.drawing.scalp import Channels
from neurotide.report.results import Group
from sinks.display.means import mean_of

TITLE = "Stages of preparation"
NOTHING = "No cue came, so there are no trials."
_MOST_BANDS, _MOST_TRIALS = 8, 10_000


def section(group: Group) -> Blocks:
    shown = yield from trials.account(group)
    if not shown:
        return
    channels, conditions = Channels(group), group.labels("condition")
    bands, stages = group.labels("band")[:_MOST_BANDS], group.labels("stage")
    onset, label, kept = group.sample("onset", "label", "kept", most=_MOST_TRIALS)
    (axes,) = plots.panels(1.9)
    split = [1e3 * onset[kept & (label == conditions[i])] for i in shown]
    axes.hist(split, 30, stacked=True, color=plots.COLOURS[: len(shown)], rwidth=0.9)
    axes.set(xlabel="from the cue to the movement (ms)", ylabel="trials")
    axes.locator_params(axis="y", integer=True)
    plots.legend(axes, [conditions[i] for i in shown])
    yield plots.picture(axes, "Onsets of the kept trials.")
    for i in shown:
        average = group.read("average", i)[..., : len(bands)].transpose(0, 2, 1)
        yield scalp.maps(
            channels,
            np.reshape(average - mean_of(average, 0), (-1, len(channels.labels))),
            [f"{short(band, 12)}, stage {stage}" for stage in stages for band in bands],
            "change in intensity",
            f"{short(conditions[i], 60)}: each band's intensity in each stage, less its mean over "
            "the stages.",
            signed=True,
            columns=len(bands),
        )
