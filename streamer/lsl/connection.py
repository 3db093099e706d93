"""One connection to an LSL outlet."""

import contextlib
import statistics
from collections import deque
from time import monotonic
from typing import Any

import numpy as np

from streamer.chunk import Floats
from streamer.errors import NeurotideError, log
from streamer.lsl import liblsl
from streamer.lsl.foreign_clocks import Clocks, Pull, SenderClock
from streamer.lsl.identity import Outlet

PATIENCE = 5.0  # seconds for an outlet to answer
_CLOCK_JUMP = 0.1
_PORTS = "no firewall blocks TCP and UDP ports 16571 to 16635"


class Connection:
    """A `pylsl.StreamInlet` that reports a lost source. `rate` is 0 for irregular samples.

    Measuring the sender's clock takes 0.6 s. Samples flow meanwhile, and are `held`.
    """

    def __init__(self, outlet: Outlet, rate: float, queue_seconds: int, clocks: Clocks) -> None:
        pylsl = liblsl.load()
        self.outlet, self.clock = outlet, SenderClock(outlet.name, rate, clocks)
        self.errors = (pylsl.util.LostError, pylsl.util.TimeoutError)
        self.held: list[Pull] = []
        if not outlet.rate:  # liblsl then counts in hundreds of samples
            queue_seconds = max(queue_seconds, round(queue_seconds * rate / 100))
        # liblsl's own recovery would bring a changed stream back under its old description.
        self.inlet = pylsl.StreamInlet(outlet.info, queue_seconds, recover=False, as_numpy=True)
        self._corrections: deque[float] = deque(maxlen=9)
        self._deadline = monotonic() + PATIENCE
        self._xml, self._unmeasured = "", False
        self.update_correction()

    @property
    def offset(self) -> float:
        """Added to a stamp that `admit` gave, this gives the LSL clock of this machine."""
        return self.clock.correction + self.clock.shift

    @property
    def ready(self) -> bool:
        """Whether the sender's clock is measured, or no longer waited for."""
        if not (self._corrections or self._unmeasured):
            self.update_correction()
        return bool(self._corrections) or monotonic() > self._deadline

    def admit(self, rows: Any, stamps: Floats, final: bool = False) -> tuple[Any, Floats]:
        """The samples that can go on now, with stamps in seconds on one clock."""
        if len(stamps):
            self.held.append(Pull(rows, stamps, liblsl.load().local_clock()))
        if self.held and (self.ready or final):
            if not (self._corrections or self._unmeasured):
                self._unmeasured = True
                if not final:
                    name = self.outlet.name
                    log.warning("The clock of '%s' cannot be read. Check that %s.", name, _PORTS)
            if (converted := self.clock.convert(self.held, final)) is not None:
                held, self.held = self.held, []
                return np.concatenate([pull.rows for pull in held]), converted
        return rows[:0], stamps[:0]

    def describe(self) -> str:
        """The XML of the full description."""
        self._xml = self._xml or self._ask()
        return self._xml

    def open(self) -> None:
        """Subscribe. Samples pushed from now on arrive."""
        try:
            self.inlet.open_stream(PATIENCE)
        except self.errors:
            raise self._silent() from None

    def update_correction(self) -> None:
        """Take liblsl's newest measurement of the clocks' difference. It does not wait."""
        with contextlib.suppress(*self.errors):
            if not self._unmeasured:  # or it would be added to a shift that stands in for it
                self._note(self.inlet.time_correction(0.0))

    def _ask(self) -> str:
        try:
            info = self.inlet.info(PATIENCE)
        except self.errors:
            raise self._silent() from None
        if info.uid() != self.outlet.uid:  # another outlet has its port now
            raise self._silent()
        return xml_of(info)

    def _note(self, correction: float) -> None:
        if abs(correction - self.clock.correction) > _CLOCK_JUMP:
            self._corrections.clear()
        if correction not in self._corrections:
            self.clock.correction = statistics.median([*self._corrections, correction][-9:])
            self._corrections.append(correction)

    def _silent(self) -> NeurotideError:
        return NeurotideError(
            f"Stream '{self.outlet.name}' was found, but does not answer. Check that its sender is "
            f"still running, and that {_PORTS}."
        )


def xml_of(info: Any) -> str:
    try:
        return str(info.as_xml())
    except UnicodeDecodeError as error:  # a label or unit in a Windows code page
        return error.object.decode("cp1252", "replace")
