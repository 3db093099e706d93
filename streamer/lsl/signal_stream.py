"""One signal stream, through stalls and restarts."""

from collections.abc import Callable
from dataclasses import replace
from time import monotonic

import numpy as np

from streamer.errors import log
from streamer.lsl.chunking import Counts, Reader
from streamer.lsl.identity import Identity, Outlet
from streamer.lsl.inlet import Inlet
from streamer.lsl.successors import STALL, Successors
from streamer.lsl.tap import Tap


class Follower:
    """Reads the stream that has `place` among the signals of a run.

    `state` is `starting`, `running`, `stalled` (connected, but silent) or `reconnecting`. If the
    stream returns as another, it gets a new `reader`, and `changed` must give that its `feed`.
    """

    changed: Callable[[], None]

    def __init__(
        self, identity: Identity, place: int, open_inlet: Callable[[Outlet], Inlet], tap: Tap | None
    ) -> None:
        self.identity, self.place, self._tap = identity, place, tap
        self.state, self.counts = "starting", Counts()
        self._begin(open_inlet(identity.first))
        self.successors = Successors(identity, self.inlet, open_inlet)

    def start(self) -> None:
        self.inlet.start()
        self._announce()

    def pump(self, timeout: float, patient: bool = True) -> bool:
        """Pass on what arrives within `timeout`. If `patient`, look out for a lost stream."""
        if self.reader.pump(timeout):
            if self.state != "running":
                log.info("'%s' delivers again.", self.inlet.description.name)
                self.state = "running"
            return True
        heard = max(self.reader.heard, self.inlet.heard)
        if patient and (self.inlet.lost or monotonic() - heard > STALL):
            self._wait_for_it()
        return False

    def close(self) -> None:
        """Unsubscribe, and pass on the last samples: a successor's too, if it alone sends."""
        self._finish()
        while new := self.successors.take(ending=True):
            self._go_on_with(new)
            self._finish()
        self.successors.close()

    def _finish(self) -> None:
        self.inlet.close()
        self.reader.drain()

    def _begin(self, inlet: Inlet) -> None:
        for warning in inlet.warnings:
            log.warning("%s", warning)
        self.inlet, self.reader = inlet, Reader(inlet, self.counts, self._tap)

    def _announce(self) -> None:
        if self._tap:
            self._tap.signal(self.reader, self.inlet, self.place)
        self.reader.heard, self.state = monotonic(), "running"

    def _wait_for_it(self) -> None:
        state = "reconnecting" if self.inlet.lost else "stalled"
        if self.state != state:
            verb = "has gone" if self.inlet.lost else "has stalled"
            log.warning("'%s' %s. Waiting for it.", self.inlet.description.name, verb)
            self.state = state
        if new := self.successors.take():
            self._finish()
            self._go_on_with(new)

    def _go_on_with(self, new: Inlet) -> None:
        old = self.inlet
        how = "a new link" if new.connection.outlet == old.connection.outlet else "a new outlet"
        log.warning("'%s' is followed through %s.", old.description.name, how)
        if _alike(old, new):
            new.first = _twice(old, new)
            self.inlet = new
            self.reader.attach(new)
        else:
            shape = f"{len(new.description)} channels at {new.description.rate:g} Hz"
            self.reader.break_off(f"the stream came back changed, with {shape}")
            self._begin(new)
            self.changed()
        self._announce()


def _alike(old: Inlet, new: Inlet) -> bool:
    """A stream is not known by its name, so that may change."""
    return (
        old.description == replace(new.description, name=old.description.name)
        and old.ring.data.dtype == new.ring.data.dtype
        and np.array_equal(old.scales, new.scales)
    )


def _twice(old: Inlet, new: Inlet) -> int:
    """How many of the first samples of `new` lie in time that `old` has covered."""
    if not (old.ring.written and 0 < new.first_heard < old.heard + STALL / 4):
        return 0
    last = old.ring.stamps[(old.ring.written - 1) % old.ring.size] + old.connection.offset
    times = new.ring.stamps[: new.ring.written] + new.connection.offset
    return int(np.argmax(np.append(times > last + 0.5 / old.description.rate, True)))
