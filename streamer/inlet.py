"""The thread that moves samples from LSL into the ring buffer."""

import math
import threading
from typing import Any

from streamer import lsl
from streamer.connection import Connection
from streamer.declaration import read_declaration
from streamer.errors import NeurotideError
from streamer.ring import Ring

RING_SECONDS = 30.0
MOST_CHANNELS, MOST_VALUES = 4096, 50e6  # the latter each second
_RING_VALUES = 1 << 25
_PULL_SECONDS, _PULL_TIMEOUT = 0.25, 0.1


class Inlet:
    """A signal stream. It is described at once, and its samples flow after `start`.

    `lost` turns True when the source has gone, after its last samples have reached `ring`.
    """

    def __init__(self, info: Any, seconds: float = RING_SECONDS) -> None:
        name, rate, channels = info.name(), info.nominal_srate(), info.channel_count()
        if not lsl.carries_signal(info):
            raise NeurotideError(
                f"'{name}' carries events, not a regularly sampled signal. Give it to --markers, "
                "and the amplifier's stream to --stream."
            )
        if not (0 < channels <= MOST_CHANNELS and rate * channels <= MOST_VALUES):
            raise NeurotideError(
                f"'{name}' declares {channels} channels at {rate:g} Hz. The limits are "
                f"{MOST_CHANNELS} channels and {MOST_VALUES:g} values a second: send fewer."
            )
        self.connection = Connection(info, lsl.queue_seconds(rate, channels))
        self.description, self.scales, self.warnings = read_declaration(self.connection.describe())
        capacity = math.ceil(min(seconds * rate, _RING_VALUES / channels))
        block = math.ceil(min(_PULL_SECONDS * rate, capacity / 4))
        self.ring = Ring(capacity, block, channels, self.connection.inlet.np_dtype)
        self.lost = False
        self._closing = False
        self._thread = threading.Thread(target=self._fill, name=f"inlet {name}", daemon=True)

    def start(self) -> None:
        self.connection.open()
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        if self._thread.is_alive():
            self._thread.join()
        self.connection.inlet.close_stream()

    def _fill(self) -> None:
        pull, ring = self.connection.inlet.pull_chunk, self.ring
        try:
            while not self._closing:
                data, stamps = ring.space()
                _, pulled = pull(_PULL_TIMEOUT, len(stamps), data, min_samples=1)
                if count := len(pulled):
                    stamps[:count] = pulled
                    ring.commit(count)
        except self.connection.errors:
            self.lost = True
