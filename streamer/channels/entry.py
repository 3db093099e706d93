"""What a source says of one channel, and what is made of it."""

from typing import NamedTuple

from streamer.channels.description import Position


class Entry(NamedTuple):
    """What a source says of one channel."""

    label: str = ""
    type: str = ""
    unit: str = ""
    gain: float = 1.0  # from the integers that are sent to the unit
    position: Position | None = None
    bad: bool = False
    certain: bool = False  # the type holds, whatever the label suggests
    type_from: str = ""  # who gives the type, if not the source itself: "--types", "channels.tsv"
    unit_from: str = ""
    unit_guess: str = ""  # why the reader supposes the unit, if the source does not state it
    looks: str = ""  # what its values resemble, from `streamer.channels.values`


class Decision(NamedTuple):
    """What a channel is, and why. A reason is a clause, such as "its label names the heart"."""

    type: str
    type_reason: str
    type_assumed: bool = False
    unit: str = ""  # SI, or the source's own for another quantity
    scale: float = 1.0  # from the source's unit to `unit`
    unit_reason: str = ""
    unit_assumed: bool = False
