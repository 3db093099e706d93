"""Moving samples from LSL into the ring buffer."""

import ctypes
import math
import threading
import time

import numpy as np

from streamer.channels.corrections import Corrections
from streamer.channels.declaration import MOST_CHANNELS, read_declaration
from streamer.errors import NeurotideError
from streamer.lsl import liblsl
from streamer.lsl.connection import Connection
from streamer.lsl.foreign_clocks import Clocks
from streamer.lsl.identity import Outlet
from streamer.lsl.ring import Cursor, Ring

MOST_VALUES = 50e6  # each second
_RING_SECONDS, _RING_SAMPLES = 30.0, 1 << 18
_RING_VALUES = (1 << 22, 1 << 25)  # a small stream gets more seconds, and a huge one fewer
_PULL_SECONDS = 0.25
_STAND_BY = 0.1  # seconds without a pull, after which the inlet's thread does it

# lsl_pull_chunk_*, called on the ring's own memory. pylsl's wrapper takes longer than a band-pass.
_PULL = ctypes.CFUNCTYPE(
    ctypes.c_ulong, *[ctypes.c_void_p] * 3, *[ctypes.c_size_t] * 2, ctypes.c_double, ctypes.c_void_p
)


class Inlet:
    """A signal stream. It is described at once, and its samples flow after `start`.

    The inlet's thread only fills the ring, and does so whenever the fast lane is busy. When that
    lane has nothing to do it calls `pull` itself, which saves waking a second thread for each
    chunk. `lost` turns True when the source has gone, after its last samples have reached `ring`.
    `first_heard` and `heard` are when samples came, and readers begin at sample `first`.
    """

    def __init__(
        self,
        outlet: Outlet,
        clocks: Clocks,
        corrections: Corrections | None = None,
        seconds: float | None = None,
    ) -> None:
        name, rate, channels = outlet.name, signal_rate(outlet, corrections), outlet.channels
        if not rate:
            or_rate = " If it is a signal that declares no rate, give that with --rate."
            raise NeurotideError(
                f"'{name}' carries events, not a regularly sampled signal. Give it to --markers, "
                f"and the amplifier's stream to --stream.{or_rate * outlet.numeric}"
            )
        if not (0 < channels <= MOST_CHANNELS and rate * channels <= MOST_VALUES):
            raise NeurotideError(
                f"'{name}' declares {channels} channels at {rate:g} Hz. The limits are "
                f"{MOST_CHANNELS} channels and {MOST_VALUES:g} values a second: send fewer."
            )
        self.connection = Connection(outlet, rate, liblsl.queue_seconds(rate, channels), clocks)
        declared = read_declaration(self.connection.describe())
        declared = corrections.apply(declared) if corrections else declared
        self.description, self.scales = declared.description, declared.scales
        self.warnings, self.assumed = declared.warnings, declared.assumed
        usual = np.clip(_RING_SECONDS * rate * channels, *_RING_VALUES) / channels
        capacity = math.ceil(seconds * rate if seconds else min(usual, _RING_SAMPLES))
        block = math.ceil(min(_PULL_SECONDS * rate, capacity / 4))
        self.ring = Ring(capacity, block, channels, self.connection.inlet.np_dtype)
        self.lost, self.first = False, 0
        self.first_heard = self.heard = 0.0
        self._is_plain = self.connection.clock.is_plain
        self._open, self._pulls = False, 0
        self._pulling, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._stand_by, name=f"inlet {name}", daemon=True)

        inlet, self._error = self.connection.inlet, ctypes.c_int()
        function = _PULL(ctypes.cast(inlet.do_pull_chunk, ctypes.c_void_p).value or 0)
        self._call = (function, inlet.obj.value, ctypes.addressof(self._error), channels)
        self._rows = (self.ring.data.ctypes.data, self.ring.data.strides[0])
        self._stamps = self.ring.stamps.ctypes.data

    def start(self) -> None:
        self.connection.open()
        self._open = True
        self._thread.start()

    def cursor(self) -> Cursor:
        return Cursor(self.ring, self.scales, self.first)

    def pull(self, timeout: float) -> None:
        """Move what has arrived into the ring, waiting up to `timeout` for the first sample."""
        if not self._open or self.lost:
            time.sleep(timeout)
            return
        with self._pulling:
            self._pulls += 1
            # liblsl waits for all that it is asked for, so ask for one and then take the rest.
            if self._receive(1, timeout):
                self._receive(self.ring.size, 0.0)

    def close(self) -> None:
        """Take the last samples, and unsubscribe."""
        self._closing.set()
        if self._open:
            self._thread.join()
            self._empty_queue()
            self._admit(0, 0, final=True)
            self._open = False
        self.connection.inlet.close_stream()

    def _receive(self, most: int, timeout: float) -> int:
        function, inlet, error, channels = self._call
        at, room = self.ring.space()
        most = min(most, room)
        rows, stamps = self._rows[0] + at * self._rows[1], self._stamps + 8 * at
        count = function(inlet, rows, stamps, most * channels, most, timeout, error) // channels
        if count:
            self.heard = time.monotonic()
        if count and self._is_plain(self.ring.stamps.item(at + count - 1)):
            self.ring.written += count
        elif count or self.connection.held:
            self._admit(at, count, final=bool(self._error.value))
        if self._error.value:
            self.lost = True
        return int(count)

    def _admit(self, at: int, count: int, final: bool) -> None:
        """For the first samples, and for those whose stamps must be converted."""
        ring, self.first_heard = self.ring, self.first_heard or self.heard
        came = ring.data[at : at + count].copy(), ring.stamps[at : at + count].copy()
        ring.extend(*self.connection.admit(*came, final))

    def _stand_by(self) -> None:
        seen = self._pulls
        while not self._closing.wait(_STAND_BY):
            if seen == self._pulls and not self._pulling.locked():
                self._empty_queue()
            seen = self._pulls

    def _empty_queue(self) -> None:
        # Bounded, or a sender that is faster than this loop would never let it end.
        left = self.ring.capacity // 2
        with self._pulling:
            while left > 0 and not self.lost and (count := self._receive(self.ring.size, 0.0)):
                left -= count


def signal_rate(outlet: Outlet, corrections: Corrections | None) -> float:
    """As declared; if none is, as the user gave it. Zero for a stream that is no signal."""
    return (outlet.rate or (corrections and corrections.rate) or 0.0) * outlet.numeric
