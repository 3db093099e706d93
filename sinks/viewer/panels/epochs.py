"""Epochs: each condition's average, the latest trials, and scalp maps at one latency."""

from collections import deque
from collections.abc import Mapping

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtWidgets import QGridLayout, QHBoxLayout

from sinks.viewer import plots, style
from sinks.viewer.channels import Channels
from sinks.viewer.keys import ColourBar, Legend
from sinks.viewer.panel import Panel
from sinks.viewer.panels._trials import Scalps, colour_of, tally
from sinks.viewer.scalp import ScalpMap
from streamer.channels.units import usual_unit
from streamer.chunk import Floats
from streamer.result import Array

_MOST_TRIALS, _MOST_VALUES = 40, 1 << 24
_MOST_CURVES, _MOST_MAPS = 8, 4
_LAG = "Time from the cue (s)"


class EpochsPanel(Panel):
    """The maps are at the largest spread over the scalp, until the user drags their line."""

    uses = ("epochs",)
    interval = 0.25

    def build(self) -> None:
        self.channels = Channels.of(self.schema)
        self._scalps = Scalps(self.channels)
        self._lags = np.asarray(self.schema.coords["lag"], float)
        names = [str(name) for name in self.schema.coords["condition"]][:_MOST_CURVES]
        room = _MOST_VALUES // (len(self.channels) * len(self._lags))
        self._trials: deque[Array] = deque(maxlen=max(1, min(_MOST_TRIALS, room)))
        self._standing: dict[str, Array] = {}
        self._dragged, self._drawn = False, -1

        self.notes = [style.label(muted=True) for _ in range(3)]
        self.plot, self._raster = plots.plot(_LAG), plots.plot(_LAG, "Trial (newest on top)")
        self.plot.addItem(pg.InfiniteLine(0, pen=style.FAINT), ignoreBounds=True)
        self.plot.addItem(pg.InfiniteLine(0, angle=0, pen=style.FAINT), ignoreBounds=True)
        self.curves = [self.plot.plot(pen=colour_of(i)) for i in range(len(names))]
        dashes = pg.mkPen(style.MUTED, style=Qt.PenStyle.DashLine)
        self.line = pg.InfiniteLine(0, pen=dashes, movable=True, bounds=self._lags[[0, -1]])
        self.line.sigDragged.connect(self._drag)
        self.plot.addItem(self.line, ignoreBounds=True)
        self.image = pg.ImageItem(lut=style.table(style.DIVERGING))
        self._raster.addItem(self.image)
        for plot in (self.plot, self._raster):
            plot.setXRange(*self._lags[[0, -1]], padding=0)
            plot.getAxis("left").setWidth(56)
        self._keys = [ColourBar("", style.DIVERGING, below) for below in (40, 8)]
        scalp = self._scalps.follow(self.view.channel)
        self.maps = [ScalpMap(scalp, name) for name in names[:_MOST_MAPS]]
        heads = QHBoxLayout()
        for head in self.maps:
            head.picked.connect(self.view.choose)
            heads.addWidget(head)

        layout = QGridLayout(self)
        layout.setContentsMargins(8, 6, 2, 2)
        legend = Legend([(name, colour_of(i)) for i, name in enumerate(names)])
        for row, key in enumerate((legend, *self._keys)):
            layout.addWidget(self.notes[row], 2 * row, 0, 1, 2)
            layout.addWidget(key, 2 * row + 1, 1)
            layout.setRowStretch(2 * row + 1, (4, 3, 3)[row])
        layout.addWidget(self.plot, 1, 0)
        layout.addWidget(self._raster, 3, 0)
        layout.addLayout(heads, 5, 0)

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        self._drawn = -1
        self._standing |= {k: values[k] for k in ("average", "count", "dropped") if k in values}
        if len(time):
            self._trials.extend(values["data"][values["kept"]].astype(np.float32))
        for at, reason in zip(time, values.get("reason", ()), strict=True):
            if reason:
                self.view.mark(at, f"dropped: {reason}", colour=style.VERMILION)

    def draw(self) -> None:
        if self._drawn == self.view.changes:
            return
        self._drawn = self.view.changes
        scalp, index = self._scalps.follow(self.view.channel), self._scalps.index
        label, (factor, unit) = self.channels.labels[index], usual_unit(self.channels.units[index])
        self.plot.setLabel("left", style.plain(f"Average at {label} ({unit})"))
        self.notes[0].setText(tally(self.schema, self._standing))
        self.notes[1].setText(f"The latest kept trials at {label}")
        self.notes[2].setText("Scalp maps of the averages")
        if self._trials:
            trials = factor * np.array([trial[index] for trial in self._trials])
            top = _rounded(np.quantile(np.abs(trials), 0.98))
            self.image.setImage(trials, levels=(-top, top))
            self.image.setRect(QRectF(self._lags[0], 0, np.ptp(self._lags), len(trials)))
            self._raster.setYRange(0, max(len(trials), 10), padding=0)
            self._keys[0].show_range(-top, top, unit)
        if "average" not in self._standing:
            return
        averages = factor * self._standing["average"]
        for curve, average in zip(self.curves, averages, strict=False):
            known = np.isfinite(average[index])
            curve.setData(self._lags[known], average[index][known])
        placed = np.nan_to_num(averages[:_MOST_MAPS, scalp.placed])
        if placed.size and not self._dragged:
            self.line.setValue(self._lags[(placed**2).sum(axis=(0, 1)).argmax()])
        at = int(np.abs(self._lags - self.line.value()).argmin())
        top = _rounded(np.abs(placed[..., at]).max(initial=0))
        self.notes[2].setText(f"Averages at {1e3 * self._lags[at]:.0f} ms  ·  drag the dashed line")
        self._keys[1].show_range(-top, top, unit)
        for head, average in zip(self.maps, averages, strict=False):
            head.scalp, head.chosen = scalp, label
            head.show_values(average[:, at], -top, top, style.DIVERGING)

    def _drag(self) -> None:
        self._dragged = True
        self.view.redraw()


def _rounded(size: float) -> float:
    return float(f"{size:.2g}") or 1.0
