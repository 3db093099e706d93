"""The channels of an output."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamer.channels.positions import place
from streamer.chunk import Floats
from streamer.result import Schema


@dataclass(frozen=True)
class Channels:
    """Labels, MNE types and SI units, one for each channel, and the positions that are known."""

    labels: list[str]
    types: list[str]
    units: list[str]
    known: dict[str, Sequence[float]]

    @classmethod
    def of(cls, schema: Schema, dim: str = "channel") -> Self:
        """From a schema whose attributes include `channel_attrs`."""
        labels = [str(label) for label in schema.coords[dim]]
        return cls(
            labels,
            list(schema.attrs.get("channel_types", ["eeg"] * len(labels))),
            list(schema.attrs.get("channel_units", [""] * len(labels))),
            dict(schema.attrs.get("channel_positions", {})),
        )

    def __len__(self) -> int:
        return len(self.labels)

    def positions(self) -> Floats:
        """(channel, xyz) in metres: as given, else by 10-05 name, else NaN."""
        return place(self.labels, self.known) if self.labels else np.empty((0, 3))
