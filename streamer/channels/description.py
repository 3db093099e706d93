"""What a stream is: its rate and its channels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamer.channels.labels import BRAIN_TYPES, TYPES, tidy
from streamer.chunk import Picks
from streamer.errors import NeurotideError, listed, suggest

Position = tuple[float, float, float]


@dataclass(frozen=True)
class Description:
    """A regularly sampled stream.

    Attributes
    ----------
    rate
        Samples a second, as declared.
    labels, types, units
        One for each channel. Types are MNE's (`eeg`, `mag`, `stim`, ...). Units are SI, but for
        channels that measure something else, which keep what the sender wrote.
    positions
        Metres in MNE's head frame, by label, for the channels whose place the source gave.
    bads
        Labels of the channels that the source marks as bad.
    sensors
        The source's `mne.Info`, with coil geometry and projectors, where it has one. It describes
        the channels as they were recorded, so look them up by label.
    """

    name: str
    rate: float
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    positions: dict[str, Position] = field(default_factory=dict)
    bads: frozenset[str] = frozenset()
    sensors: Any = field(default=None, compare=False, repr=False)

    def __len__(self) -> int:
        return len(self.labels)

    def index(self, name: str) -> int:
        """The column of the channel called `name`, in any spelling."""
        column = self._find(name)
        if column is None:
            raise NeurotideError(f"There is no channel '{name}'. {suggest(name, self.labels)}")
        return column

    def select(self, channels: str | Sequence[str] | None = None) -> Picks:
        """The columns for names and types, in the order asked; by default the brain channels."""
        if channels is None:
            columns = self._of_types(BRAIN_TYPES)
            if not columns:
                raise NeurotideError(
                    f"'{self.name}' has no EEG or MEG channel. If its channels are EEG, say so "
                    "with --types eeg. Otherwise name those to use with `channels`; it has "
                    f"{listed(self.labels)}."
                )
        else:
            wanted = [channels] if isinstance(channels, str) else channels
            columns = [column for word in wanted for column in self._named(word)]
            if not columns:
                raise NeurotideError("`channels` is empty. Name a channel, or leave it out.")
        return np.array(list(dict.fromkeys(columns)), dtype=np.intp)

    def pick(self, picks: Picks) -> Self:
        """The description of these columns alone."""
        labels = tuple(self.labels[i] for i in picks)
        return replace(
            self,
            labels=labels,
            types=tuple(self.types[i] for i in picks),
            units=tuple(self.units[i] for i in picks),
            positions={name: self.positions[name] for name in labels if name in self.positions},
            bads=self.bads.intersection(labels),
        )

    def marked_bad(self) -> NDArray[np.bool_]:
        """For each channel, whether the source marks it as bad."""
        return np.array([label in self.bads for label in self.labels], dtype=bool)

    def _find(self, name: str) -> int | None:
        if name in self.labels:
            return self.labels.index(name)
        key = tidy(name).casefold()
        return next((i for i, label in enumerate(self.labels) if label.casefold() == key), None)

    def _of_types(self, types: frozenset[str] | set[str]) -> list[int]:
        return [i for i, kind in enumerate(self.types) if kind in types]

    def _named(self, word: str) -> list[int]:
        kind = word.casefold()
        if word in self.labels:
            return [self.labels.index(word)]
        if kind == "all":
            return list(range(len(self)))
        if columns := self._of_types({"mag", "grad", "meg"} if kind == "meg" else {kind}):
            return columns
        if kind in TYPES and self._find(word) is None:
            present = listed(dict.fromkeys(self.types))
            raise NeurotideError(f"There is no channel of type '{word}'. Choose from: {present}.")
        return [self.index(word)]
