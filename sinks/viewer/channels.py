"""The channels of an output, and their units as people read them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamer.chunk import Floats
from streamer.montage import place
from streamer.result import Schema

_USUAL = {"V": (1e6, "µV"), "T": (1e15, "fT"), "T/m": (1e13, "fT/cm")}


def usual_unit(unit: str) -> tuple[float, str]:
    """The factor from an SI unit to the one that labs use, and its name: (1e6, "µV") for "V"."""
    return _USUAL.get(unit, (1.0, unit))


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
