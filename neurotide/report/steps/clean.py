"""What `clean` changed."""

import numpy as np

from neurotide.report.blocks import Blocks, Note, percent, table
from neurotide.report.drawing import scalp
from neurotide.report.drawing.scalp import Channels
from neurotide.report.results import Group

TITLE = "Cleaning"
NEEDS_ROWS = False


def section(group: Group) -> Blocks:
    yield Note(str(group.attrs["said"]) or "No part was switched on.")
    if "removed" not in group or not (parts := group.labels("part")):
        return
    channels, removed, touched = Channels(group), group["removed"], group["touched"]
    caption = "The variance of each part's change, as a share of what it was given, up to 100%."
    yield scalp.maps(channels, 100 * removed.clip(0, 1), parts, "%", caption)
    changed = np.flatnonzero((touched > 0).any(axis=0))
    columns = {"channel": channels.names(changed)}
    for part, variance, samples in zip(parts, removed, touched, strict=True):
        columns[f"{part}: variance"] = list(map(percent, variance[changed]))
        columns[f"{part}: samples"] = list(map(percent, samples[changed]))
    yield table("The channels that were changed", dict(columns))
