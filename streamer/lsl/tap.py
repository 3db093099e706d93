"""A view of the streams as they came, before any conversion."""

from typing import Any, Protocol

from streamer.chunk import Floats, Gap
from streamer.lsl.connection import Connection
from streamer.lsl.inlet import Inlet


class Tap(Protocol):
    """What a recorder is told. `key` stands for one stream across its reconnections."""

    def signal(self, key: object, inlet: Inlet) -> None:
        """Samples are about to flow into this inlet's ring."""

    def gap(self, key: object, position: int, gap: Gap) -> None:
        """Samples are missing after the stream's first `position` that came."""

    def ready(self, key: object, index: int) -> None:
        """Steps that wait for the set-up begin at this sample, lost ones counted."""

    def markers(self, key: object, connection: Connection, rows: Any, stamps: Floats) -> None:
        """Markers have come; none, when the stream is first opened."""
