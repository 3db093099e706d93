"""What the traces and the panels share."""

from collections import deque
from typing import NamedTuple

import numpy as np

from sinks.viewer.channels import Channels
from sinks.viewer.rolling import Rolling
from sinks.zeromq.receiver import Delivery
from streamer.result import Schema
from streamer.sink import SIGNAL

_MOST_MARKS = 2000
_LARGEST = 1e18  # leaves room to compute in single precision


class Mark(NamedTuple):
    time: float
    label: str
    channel: str | None
    colour: str | None


class Hole(NamedTuple):
    """A stretch that the pipeline or the window did not get."""

    start: float
    stop: float
    label: str


class View:
    """The state of the window for one run of a pipeline. Panels read it when they draw.

    Attributes
    ----------
    now
        The time of the newest sample shown. Plots count seconds from it, so their times are
        negative.
    span
        Seconds that plots over time show.
    channel
        The label of the chosen channel. A step may not have it.
    schema, channels, rate, signal
        The signal after all signal steps. `signal` holds float32 rows (sample, channel) in SI
        units, with NaN for a bad sample, for `rolling.HISTORY` seconds.
    marks, holes
        The latest markers and what panels have marked; the latest gaps.
    changes
        Counts what the user changed; each change makes the window draw again.
    """

    def __init__(self, signal: Schema) -> None:
        self.schema = signal
        self.channels = Channels.of(signal)
        self.rate = float(signal.attrs["rate"])
        if not self.rate > 0 or signal.variables["data"].dims != ("time", "channel"):
            raise ValueError("the signal has no rate, or is not (time, channel)")
        self.signal = Rolling()
        self.now = 0.0
        self.span = 10.0
        self.channel = "Oz" if "Oz" in self.channels.labels else self.channels.labels[0]
        self.marks: deque[Mark] = deque(maxlen=_MOST_MARKS)
        self.holes: deque[Hole] = deque(maxlen=_MOST_MARKS)
        self.changes = 0

    def receive(self, delivery: Delivery) -> None:
        """Keep the signal, markers and gaps."""
        time, values = delivery.arrays["time"], delivery.arrays
        if delivery.topic == SIGNAL and len(time):
            usable = ~values["bad"] & (np.abs(values["data"]) < _LARGEST)
            if delivery.missed and len(self.signal):
                self.holes.append(Hole(self.now, float(time[0]), "missed by the viewer"))
            self.signal.add(time, np.where(usable, values["data"], np.nan).astype(np.float32))
            self.now = float(time[-1])
        elif delivery.topic == "markers":
            for at, label in zip(time, values["label"], strict=True):
                self.mark(at, str(label))
        elif delivery.topic == "gaps":
            gaps = zip(time, values["duration"], values["lost"], values["cause"], strict=True)
            for at, duration, lost, cause in gaps:
                self.holes.append(Hole(at, at + duration, f"{lost:,} samples lost ({cause})"))

    def choose(self, channel: str) -> None:
        """Make this the chosen channel of the whole window."""
        self.channel = channel
        self.redraw()

    def mark(
        self, time: float, label: str, channel: str | None = None, colour: str | None = None
    ) -> None:
        """Put a labelled line on the traces, and a ring on `channel` if one is given."""
        self.marks.append(Mark(float(time), label[:200], channel, colour))

    def redraw(self, *_: object) -> None:
        """Ask for a `draw`, also in a pause. Connect a panel's own controls to it."""
        self.changes += 1
