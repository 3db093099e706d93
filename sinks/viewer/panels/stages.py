"""Stage maps: a head for each band and each stage between the cue and the movement."""

from collections.abc import Mapping

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QGridLayout, QHBoxLayout, QVBoxLayout

from sinks.viewer import style
from sinks.viewer.channels import Channels
from sinks.viewer.keys import ColourBar
from sinks.viewer.panel import Panel
from sinks.viewer.panels._trials import Scalps, tally
from sinks.viewer.scalp import ScalpMap
from streamer.chunk import Floats
from streamer.result import Array

_MOST_BANDS = 8
_FULL = 0.6  # a band that holds the first of three skeletons has 0.57
_ALL, _LATEST = 0, 1  # places in the list; the conditions follow


class StagesPanel(Panel):
    """Above each head stands the value at the chosen channel, which serves without positions."""

    uses = ("stages",)
    interval = 0.25

    def build(self) -> None:
        self.channels = Channels.of(self.schema)
        self._scalps = Scalps(self.channels)
        self._standing: dict[str, Array] = {}
        self._latest: Array | None = None
        self._about, self._drawn = "", -1
        self.shown = QComboBox()
        self.shown.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.shown.addItems(["Average of all trials", "Latest trial"])
        self.shown.addItems([f"Average of {name}" for name in self.schema.coords["condition"]])
        self.shown.currentIndexChanged.connect(self.view.redraw)
        self.notes = [style.label(muted=True) for _ in range(2)]

        grid, scalp = QGridLayout(), self._scalps.follow(self.view.channel)
        grid.setSpacing(2)
        stages = [f"Stage {stage}" for stage in self.schema.coords["stage"]]
        stages[0], stages[-1] = f"{stages[0]} (from the cue)", f"{stages[-1]} (to the onset)"
        for column, text in enumerate(stages, start=1):
            grid.addWidget(style.label(text), 0, column, Qt.AlignmentFlag.AlignCenter)
            grid.setColumnStretch(column, 1)
        self.maps: list[list[ScalpMap]] = []  # by band, then by stage
        for row, band in enumerate(self.schema.coords["band"][:_MOST_BANDS], start=1):
            low, high = self.schema.attrs["band_edges"][band]
            grid.addWidget(style.label(f"{band}\n{low:g}–{high:g} Hz"), row, 0)
            self.maps.append([ScalpMap(scalp) for _ in stages])
            for column, head in enumerate(self.maps[-1], start=1):
                head.picked.connect(self.view.choose)
                grid.addWidget(head, row, column)
        key = ColourBar(f"Mean intensity\n({_FULL:g} or more is yellow)")
        key.show_range(0, _FULL)
        grid.addWidget(key, 1, len(stages) + 1, min(3, len(self.maps)), 1)

        top, layout = QHBoxLayout(), QVBoxLayout(self)
        top.addWidget(self.shown)
        top.addWidget(self.notes[0], 1)
        layout.setContentsMargins(8, 6, 2, 2)
        layout.addLayout(top)
        layout.addLayout(grid, 1)
        layout.addWidget(self.notes[1])

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        self._drawn = -1
        self._standing |= {k: values[k] for k in ("average", "count", "dropped") if k in values}
        for row, at in enumerate(time):
            if not values["kept"][row]:
                self.view.mark(at, f"dropped: {values['reason'][row]}", colour=style.VERMILION)
                continue
            onset = float(values["onset"][row])
            self.view.mark(at + onset, "movement", colour=style.PURPLE)
            self._latest = np.where(values["bad"][row][:, None], np.nan, values["intensity"][row])
            self._about = f"  ·  latest trial: {values['label'][row]}, onset {1e3 * onset:.0f} ms"

    def draw(self) -> None:
        if self._drawn == self.view.changes:
            return
        self._drawn = self.view.changes
        scalp, index = self._scalps.follow(self.view.channel), self._scalps.index
        label, intensity = self.channels.labels[index], self._intensity()
        self.notes[0].setText(tally(self.schema, self._standing))
        delay = self.schema.attrs["delay"]
        self.notes[1].setText(
            f"Numbers are at {label}  ·  known within {delay:.1f} s of the cue{self._about}"
        )
        for band, heads in enumerate(self.maps if intensity is not None else ()):
            for head, values in zip(heads, np.asarray(intensity)[..., band], strict=True):
                head.scalp, head.chosen = scalp, label
                head.title = f"{values[index]:.2f}" if np.isfinite(values[index]) else ""
                head.show_values(values, 0, _FULL)

    def _intensity(self) -> Array | None:
        """(stage, channel, band) of what is chosen in the list."""
        choice = self.shown.currentIndex()
        if "average" not in self._standing:
            return None
        averages = self._standing["average"]
        if choice == _LATEST:
            return np.full_like(averages[0], np.nan) if self._latest is None else self._latest
        if choice != _ALL:
            return averages[choice - _LATEST - 1]
        weights = self._standing["count"][:, None, None, None] * np.isfinite(averages)
        total = weights.sum(axis=0)
        return np.nansum(weights * averages, axis=0) / np.where(total, total, np.nan)
