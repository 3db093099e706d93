"""The habits of real LSL senders, imitated from what their programs declare."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamer.channels.declaration import declare, sending_scales
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError, suggest


@dataclass(frozen=True)
class Column:
    """A channel that a sender adds to the signal. `values` gets the indices and the stamps."""

    label: str
    type: str
    unit: str
    values: Callable[[Floats, Floats], Any]


@dataclass(frozen=True)
class Habits:
    """How a sender describes and encodes microvolts. The defaults are our own."""

    values: str = "double64"
    unit: str = "microvolts"
    label_tag: str = "label"
    described: bool = True
    step: tuple[str, float] | None = None  # the tag that holds the size of an integer step
    offset: float = 0.0  # the largest, in µV
    rail: float = np.inf
    extra: tuple[Column, ...] = ()
    unix_time: bool = False
    siblings: tuple[str, ...] = ()  # types of other streams with the same name and source id


_COUNTER = Column("Counter", "EEG", "", lambda index, _: index % 128)
SENDERS = {
    "openbci": Habits("float32", described=False, offset=40_000, rail=187_500),
    "mentalab": Habits("float32", unit="uV", label_tag="name"),
    "muse": Habits("float32", unix_time=True, siblings=("ACC", "GYRO")),
    "biosemi": Habits(
        "float32",
        offset=20_000,
        extra=(
            Column("Trig1", "Trigger", "microvolts", lambda i, _: float(0x110000) + (i % 1000 < 5)),
        ),
    ),
    "brainamp": Habits("int16", step=("scaling_factor", 0.1), rail=3276.7),
    "egi": Habits("int32", unit="µV", step=("conversion", 0.0244140625), rail=200_000),
    "emotiv": Habits(
        "double64", extra=(Column("Timestamp", "EEG", "", lambda _, stamps: stamps), _COUNTER)
    ),
    "actichamp": Habits("float32", extra=(Column("sampleCounter", "Counter", "", lambda i, _: i),)),
    "mne-lsl": Habits("float32", unit="-6"),
}


class Voice:
    """Describes and encodes one signal as the sender called `like` would, or in our own way."""

    def __init__(self, description: Description, like: str | None) -> None:
        if like is not None and like.casefold() not in SENDERS:
            raise NeurotideError(f"--like names '{like}'. {suggest(like, SENDERS)}")
        if like is not None and {"mag", "grad"} & set(description.types):
            raise NeurotideError(
                f"'{like}' is an EEG sender, and this signal is MEG. Leave --like out."
            )
        self.habits = SENDERS[like.casefold()] if like else Habits()
        self.channels = len(description) + len(self.habits.extra)
        self._description, self._own = description, like is None
        self._scales = sending_scales(description)
        self._electrodes = self._scales != 1

    def declare(self, info: Any) -> None:
        """Write the channels into a `pylsl.StreamInfo`."""
        habits, description = self.habits, self._description
        if self._own:
            declare(info, description)
        if self._own or not habits.described:
            return
        channels = info.desc().append_child("channels")
        for label, kind, unit, electrode in zip(
            description.labels, description.types, description.units, self._electrodes, strict=True
        ):
            entry = channels.append_child("channel")
            entry.append_child_value(habits.label_tag, label)
            entry.append_child_value("type", kind.upper())
            entry.append_child_value("unit", habits.unit if electrode else unit)
            if habits.step and electrode:
                entry.append_child_value(habits.step[0], repr(habits.step[1]))
        for column in habits.extra:
            entry = channels.append_child("channel")
            for tag in ("label", "type", "unit"):
                entry.append_child_value(tag, getattr(column, tag))

    def encode(self, chunk: Chunk, stamps: Floats) -> Floats:
        rows, habits = chunk.data * self._scales, self.habits
        if self._own:
            return rows
        own = rows[:, self._electrodes]
        own = (own + habits.offset * np.cos(np.arange(own.shape[1]))).clip(
            -habits.rail, habits.rail
        )
        rows[:, self._electrodes] = np.round(own / habits.step[1]) if habits.step else own
        if habits.step:
            rows = np.nan_to_num(rows)
        indices = np.arange(chunk.start, chunk.stop, dtype=float)
        return np.column_stack([rows, *(column.values(indices, stamps) for column in habits.extra)])
