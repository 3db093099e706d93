"""What the panels of steps with trials share."""

from collections.abc import Mapping

import numpy as np

from sinks.viewer import style
from sinks.viewer.channels import Channels
from sinks.viewer.scalp import Scalp
from streamer.errors import listed
from streamer.result import Array, Schema

_COLOURS = (0, 6, 3, 4, 2, 1, 5, 7)  # of `style.CATEGORIES`: most runs have two or three conditions


def colour_of(condition: int) -> str:
    return style.category(_COLOURS[condition % len(_COLOURS)])


def tally(schema: Schema, standing: Mapping[str, Array]) -> str:
    """The trials that were kept and dropped, in a line."""
    names = [str(name) for name in schema.coords["condition"]]
    if "count" not in standing:
        return f"Waiting for the first trial of {listed(names)}"
    kept = listed(f"{name} {n}" for name, n in zip(names, standing["count"], strict=True))
    causes = zip(schema.coords["cause"], standing["dropped"].sum(axis=0), strict=True)
    dropped = ", ".join(f"{cause} {n}" for cause, n in causes if n)
    return f"Kept: {kept}  ·  dropped: {dropped or 'none'}"


class Scalps:
    """A scalp for each type of channel: types differ in unit, and MEG's share their places."""

    def __init__(self, channels: Channels) -> None:
        self._channels, positions = channels, channels.positions()
        kinds = np.array(channels.types)[:, None]
        self._scalps = {
            kind: Scalp(channels.labels, np.where(kinds == kind, positions, np.nan))
            for kind in channels.types
        }
        self.index = 0

    def follow(self, chosen: str) -> Scalp:
        """That of the chosen channel, whose place is then `index`; else that of the one before."""
        if chosen in self._channels.labels:
            self.index = self._channels.labels.index(chosen)
        return self._scalps[self._channels.types[self.index]]
