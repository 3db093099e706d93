"""One signal stream, through stalls and restarts."""

from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np

from streamer.errors import NeurotideError, log
from streamer.lsl.chunking import Counts, Reader
from streamer.lsl.connection import Watch
from streamer.lsl.inlet import Inlet
from streamer.lsl.tap import Tap

STALL = 1.2  # seconds without a sample


class Follower:
    """Reads a stream. `open_inlet` makes an inlet from a `StreamInfo`.

    `state` is `starting`, `running`, `stalled` (connected, but silent) or `reconnecting`. If the
    stream returns as another, it gets a new `reader`, and `changed` must give that its `feed`.
    """

    changed: Callable[[], None]

    def __init__(
        self, name: str, info: Any, open_inlet: Callable[[Any], Inlet], tap: Tap | None
    ) -> None:
        self.state, self.counts = "starting", Counts()
        self._name, self._open_inlet, self._tap = name, open_inlet, tap
        self._watch: Watch | None = None
        self._begin(open_inlet(info))

    def start(self) -> None:
        if self._tap:
            self._tap.signal(self.reader, self.inlet)
        self.inlet.start()
        self.reader.heard, self.state = monotonic(), "running"

    def pump(self, timeout: float, patient: bool = True) -> bool:
        """Pass on what arrives within `timeout`. If `patient`, look out for a lost stream."""
        if self.reader.pump(timeout):
            if self._watch:
                log.info("'%s' delivers again.", self.inlet.description.name)
                self._watch, self.state = None, "running"
            return True
        if patient and (self.inlet.lost or monotonic() - self.reader.heard > STALL):
            self._wait_for_it()
        return False

    def close(self) -> None:
        """Unsubscribe, and pass on the last samples."""
        self.inlet.close()
        self.reader.drain()

    def _begin(self, inlet: Inlet) -> None:
        for warning in inlet.warnings:
            log.warning("%s", warning)
        self.inlet, self.reader = inlet, Reader(inlet, self.counts, self._tap)

    def _wait_for_it(self) -> None:
        old = self.inlet
        state = "reconnecting" if old.lost else "stalled"
        if self.state != state:
            verb = "has gone" if old.lost else "has stalled"
            log.warning("'%s' %s. Waiting for it.", old.description.name, verb)
            self.state = state
        self._watch = self._watch or Watch(self._name, old.connection, signal=True)
        if not (info := self._watch.successor(same_will_do=old.lost)):
            return
        try:
            new = self._open_inlet(info)
        except NeurotideError as error:  # it went again, or was a last echo of the old one
            log.debug("%s", error)
            return
        self.close()
        if _alike(old, new):
            self.inlet = new
            self.reader.attach(new)
        else:
            shape = f"{len(new.description)} channels at {new.description.rate:g} Hz"
            self.reader.break_off(f"the stream came back changed, with {shape}")
            self._begin(new)
            self.changed()
        try:
            self.start()
        except NeurotideError:
            new.lost = True


def _alike(old: Inlet, new: Inlet) -> bool:
    same_numbers = old.ring.data.dtype == new.ring.data.dtype
    return (
        old.description == new.description
        and same_numbers
        and np.array_equal(old.scales, new.scales)
    )
