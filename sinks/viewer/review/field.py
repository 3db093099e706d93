"""The map of the chosen event."""

import numpy as np

from sinks.viewer import style
from sinks.viewer.review.traces.filters import Filters
from sinks.viewer.review.traces.montages import Montage, Trace
from sinks.viewer.review.traces.paper import Paper
from sinks.viewer.scalp import Scalp, ScalpMap
from streamer.channels.positions import place
from streamer.channels.units import usual_unit

_FEWEST = 8  # sensors that make a map


class FieldMap(ScalpMap):
    """The voltage in the average reference, or else the magnetic field, at one instant.

    `possible` tells whether the recording has the positions for it.
    """

    def __init__(self, paper: Paper) -> None:
        signal = paper.source.description
        positions = place(signal.labels, signal.positions)
        usable = np.isfinite(positions[:, 0]) & ~signal.marked_bad()
        usable &= [label in signal.positions or "-" not in label for label in signal.labels]
        types = np.array(signal.types)
        kind = "eeg" if (usable & (types == "eeg")).sum() >= _FEWEST else "mag"
        own = np.flatnonzero(usable & (types == kind)).tolist()
        super().__init__(Scalp([signal.labels[i] for i in own], positions[own]))
        self.possible, self._paper = len(own) >= _FEWEST, paper
        self._montage = Montage("", [Trace("", kind, i) for i in own], {"eeg": own})
        self._unit = usual_unit("V" if kind == "eeg" else "T")
        self.setFixedHeight(150)

    def show_at(self, time: float | None, channel: str = "") -> None:
        self.chosen, self.title, self.pixels = channel, "", None
        if self.possible and time is not None:
            # Whatever the page's filters are, an electrode's offset must not make the map.
            times, values = self._paper.traces(time, 0.0, self._montage, Filters(1.0, 70.0))
            field = self._unit[0] * values[:, np.abs(times - time).argmin()]
            if reach := float(np.abs(np.nan_to_num(field)).max()):
                self.title = f"±{reach:,.0f} {self._unit[1]}; blue is negative"
                self.show_values(field, -reach, reach, style.DIVERGING)
        self.update()
