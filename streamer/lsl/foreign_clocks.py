"""Senders that do not stamp with LSL's clock."""

import threading
import time
from collections.abc import Callable

from streamer.errors import log
from streamer.lsl import liblsl

_NEAR = 60.0  # seconds between two stamps that a delay could still explain


class Shifts:
    """Finds what must be added to a stream's stamps. Streams on one clock get one answer."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._known: list[tuple[float, Callable[[], float]]] = []

    def find(self, name: str, stamp: float, newest: Callable[[], float]) -> float:
        """For a stream whose first `stamp` has just come. `newest` gives its latest from now on."""
        now = liblsl.load().local_clock()
        with self._lock:
            # A replay that is faster than real time runs ahead, and its markers run with it.
            shared = [
                shift
                for shift, latest in self._known
                if min(abs(stamp + shift - now), abs(stamp - latest())) < _NEAR
            ]
            if not abs(stamp - now) > _NEAR:
                shift = 0.0
            else:
                shift = shared[0] if shared else _estimate(name, stamp, now)
            self._known = [*self._known[-15:], (shift, newest)]
        return shift


def _estimate(name: str, stamp: float, now: float) -> float:
    from_unix = now - time.time()
    error = abs(stamp + from_unix - now)
    log.warning(
        "'%s' is stamped in %s, not in LSL time. Its stamps are moved to match; for exact timing, "
        "make the sender stamp with LSL's local_clock().",
        name,
        "Unix time" if error < 86400 else f"a clock that is {stamp - now:+.0f} s off",
    )
    return from_unix if error < 2.0 else now - stamp
