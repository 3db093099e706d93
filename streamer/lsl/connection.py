"""One connection to an LSL outlet, and the watch for its successor."""

import contextlib
import math
import statistics
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any

from streamer.errors import NeurotideError
from streamer.lsl import discovery, liblsl
from streamer.lsl.foreign_clocks import Shifts

PATIENCE = 5.0  # seconds for an outlet to answer
_CLOCK_JUMP = 0.1


class Connection:
    """A `pylsl.StreamInlet` that reports a lost source, and leaves the stamps as they are."""

    def __init__(self, info: Any, queue_seconds: int, shifts: Shifts) -> None:
        pylsl = liblsl.load()
        self.name, self.uid, self.source_id = info.name(), info.uid(), info.source_id()
        self.errors = (pylsl.util.LostError, pylsl.util.TimeoutError)
        # liblsl's own recovery would bring a changed stream back under its old description.
        self.inlet = pylsl.StreamInlet(info, queue_seconds, recover=False, as_numpy=True)
        self._corrections: deque[float] = deque(maxlen=9)
        self._correction, self._shifts = 0.0, shifts
        self._shift: float | None = None
        self._newest = 0.0
        self._xml = ""
        self.update_correction()  # starts the first measurement, which takes 0.6 s

    @property
    def offset(self) -> float:
        """Added to a stamp, this gives the LSL clock of this machine."""
        return self._correction + (self._shift or 0.0)

    def meet(self, stamp: float) -> None:
        """Note the newest stamp. The first shows which clock the sender uses."""
        self._newest = stamp + self._correction
        if self._shift is None:
            self._shift = self._shifts.find(self.name, self._newest, self._newest_stamp())

    def _newest_stamp(self) -> Callable[[], float]:
        me = weakref.ref(self)  # or a closed connection would live on, and stay subscribed
        return lambda: alive._newest if (alive := me()) else math.inf

    def describe(self) -> str:
        """The XML of the full description."""
        self._xml = self._xml or self._ask()
        return self._xml

    def _ask(self) -> str:
        try:
            info = self.inlet.info(PATIENCE)
        except self.errors:
            raise self._silent() from None
        try:
            return str(info.as_xml())
        except UnicodeDecodeError as error:  # a label or unit in a Windows code page
            return error.object.decode("cp1252", "replace")

    def open(self) -> None:
        """Subscribe. Samples pushed from now on arrive."""
        self.describe()
        try:
            self._note(self.inlet.time_correction(PATIENCE))
            self.inlet.open_stream(PATIENCE)
        except self.errors:
            raise self._silent() from None

    def update_correction(self) -> None:
        """Take liblsl's newest measurement of the clocks' difference. It does not wait."""
        with contextlib.suppress(*self.errors):
            self._note(self.inlet.time_correction(0.0))

    def _note(self, correction: float) -> None:
        if abs(correction - self._correction) > _CLOCK_JUMP:
            self._corrections.clear()
        if correction not in self._corrections:
            self._corrections.append(correction)
            self._correction = statistics.median(self._corrections)

    def _silent(self) -> NeurotideError:
        return NeurotideError(
            f"Stream '{self.name}' was found, but does not answer. Check that its sender is still "
            "running, and that no firewall blocks TCP and UDP ports 16571 to 16635."
        )


class Watch:
    """Looks, in the background, for a new outlet that takes the place of a lost one."""

    def __init__(self, name: str, old: Connection, signal: bool) -> None:
        self._resolver = liblsl.load().ContinuousResolver(forget_after=2.0)
        self._name, self._signal = name, signal
        self._uid, self._source_id = old.uid, old.source_id

    def successor(self, same_will_do: bool) -> Any | None:
        """Its `StreamInfo`, if there is just one. After a broken link it may be the old outlet."""
        found = discovery.matching(self._resolver.results(), self._name, self._signal)
        found = [info for info in found if discovery.carries_signal(info) or not self._signal]
        found = [info for info in found if info.source_id() == self._source_id] or found
        if len(found) == 1 and (same_will_do or found[0].uid() != self._uid):
            return found[0]
        return None
