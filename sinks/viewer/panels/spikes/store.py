"""The events that the window has been told of."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from sinks.export.events import SAME, Event, row_of
from streamer.chunk import Floats
from streamer.result import Array, Schema

MOST, MOST_SHOWN = 10_000, 300  # events that are listed, and that keep their waveform and maps
_LATE = 200  # events by which one step's rows may trail another's


@dataclass(eq=False)
class Entry:
    """An event: its values, and the waveform and maps that are `shown` only."""

    event: Event
    shown: Event = field(default_factory=dict)
    cluster: int = -1


class Store:
    """Joins the rows of the steps by their time. Of several steps of a kind, the last is shown.

    Attributes
    ----------
    standing
        The newest standing variables of the last step that fits events.
    version
        Counts the changes.
    """

    def __init__(self, steps: Mapping[str, Schema]) -> None:
        self._steps = steps
        self.names = {schema.attrs["use"]: name for name, schema in steps.items()}
        self.fitter = self.names.get("waves") or self.names.get("dipoles")
        self.entries: deque[Entry] = deque(maxlen=MOST)
        self.standing: dict[str, Array] = {}
        self.version = self.count = 0
        self._fitted: deque[Entry] = deque(maxlen=MOST)

    def get(self, entry: Entry, use: str, variable: str, default: Any = None) -> Any:
        key = f"{self.names.get(use)}.{variable}"
        return entry.event.get(key, entry.shown.get(key, default))

    def place(self, entry: Entry) -> Floats | None:
        """Where the event's dipole is, or else where its wave starts."""
        place = self.get(entry, "dipoles", "position", self.get(entry, "waves", "origin"))
        return place if place is not None and np.isfinite(place).all() else None

    def add(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        variables = self._steps[step].variables
        rows = {k: v for k, v in values.items() if k in variables and not variables[k].standing}
        large = {k: v for k, v in rows.items() if v.ndim > 2}
        small = {k: v for k, v in rows.items() if k not in large}
        for row, at in enumerate(time):
            entry = self._entry(float(at))
            entry.shown |= row_of(step, large, row)
            entry.event |= row_of(step, small, row)
            if step == self.fitter and "cluster" in rows:
                entry.cluster = int(rows["cluster"][row])
            if step == self.fitter and entry not in islice(reversed(self._fitted), _LATE):
                self._fitted.append(entry)
        if step == self.fitter:
            self.standing |= {k: v for k, v in values.items() if k not in rows}
            if len(time) and "membership" in values:
                self._regroup(values["membership"])
        self.version += 1

    def _regroup(self, membership: Array) -> None:
        """A cluster takes in earlier events when it forms. The window may have joined late."""
        for entry, cluster in zip(reversed(self._fitted), membership[::-1].tolist(), strict=False):
            entry.cluster = cluster
            for use in ("dipoles", "waves"):
                if (key := f"{self.names.get(use)}.cluster") in entry.event:
                    entry.event[key] = cluster

    def _entry(self, time: float) -> Entry:
        for entry in islice(reversed(self.entries), _LATE):
            if abs(entry.event["time"] - time) <= SAME:
                return entry
        self.entries.append(Entry({"time": time}))
        self.count += 1
        if len(self.entries) > MOST_SHOWN:
            self.entries[-MOST_SHOWN - 1].shown.clear()
        return self.entries[-1]
