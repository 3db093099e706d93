"""A view of the streams as they came, before any conversion."""

from typing import Any, NamedTuple, Protocol

from streamer.chunk import Floats, Gap
from streamer.lsl.connection import Connection
from streamer.lsl.inlet import Inlet


class Source(NamedTuple):
    """An outlet's description, whether the run takes events from it, and from which column."""

    xml: str
    events: bool
    column: str | None


class Tap(Protocol):
    """What a recorder is told. `key` stands for one stream across its reconnections."""

    def signal(self, key: object, inlet: Inlet, place: int) -> None:
        """The stream's samples now come from this inlet. The first signal has `place` 0."""

    def gap(self, key: object, position: int, gap: Gap) -> None:
        """Samples are missing after the stream's first `position` that came."""

    def ready(self, key: object, index: int) -> None:
        """Steps that wait for the set-up begin at this sample, lost ones counted."""

    def samples(self, source: Source, connection: Connection, rows: Any, stamps: Floats) -> None:
        """Samples have come of a stream that is no signal of the run; none, when it is opened."""
