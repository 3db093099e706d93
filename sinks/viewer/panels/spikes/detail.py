"""One event: its waveform, its field, and the wave scan over speed and onset."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtWidgets import QHBoxLayout, QWidget

from sinks.viewer import plots, style
from sinks.viewer.channels import Channels
from sinks.viewer.keys import ColourBar
from sinks.viewer.scalp import Scalp, ScalpMap
from streamer.channels.units import usual_unit
from streamer.chunk import Floats
from streamer.result import Array, Schema


class Waveform(QWidget):
    """The channels of one type on top of each other, and their map at the peak."""

    def __init__(self, channels: Channels) -> None:
        super().__init__()
        self._channels, self._types = channels, np.array(channels.types)
        positions = channels.positions()
        self._scalps = {
            kind: Scalp(channels.labels, np.where(self._types[:, None] == kind, positions, np.nan))
            for kind in dict.fromkeys(channels.types)
        }
        self.plot = plots.plot("Time from the peak (ms)", " ")
        self.others = pg.PlotCurveItem(pen=pg.mkPen("#aab3bf"))
        self.strongest = pg.PlotCurveItem(pen=pg.mkPen(style.VERMILION, width=2))
        for curve in (self.others, self.strongest):
            self.plot.addItem(curve)
        self.map = ScalpMap(next(iter(self._scalps.values())))
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.plot, 5)
        layout.addWidget(self.map, 2)

    def clear(self) -> None:
        for curve in (self.others, self.strongest):
            curve.setData([], [])
        self.map.pixels, self.map.title, self.map.chosen = None, "", None
        self.map.update()

    def show_event(self, lags: Floats, data: Array, label: str | None) -> None:
        """`data` is (lag, channel). Without a `label`, the channel that is largest is stressed."""
        labels, peak = self._channels.labels, data[np.abs(lags).argmin()]
        channel = labels.index(label) if label in labels else int(np.abs(peak).argmax())
        kind = self._channels.types[channel]
        factor, unit = usual_unit(self._channels.units[channel])
        own = factor * data[:, self._types == kind].T
        joined = np.ones(own.shape, bool)
        joined[:, -1] = False
        self.others.setData(np.tile(1e3 * lags, len(own)), own.ravel(), connect=joined.ravel())
        self.strongest.setData(1e3 * lags, factor * data[:, channel])
        self.plot.setLabel("left", style.plain(f"{labels[channel]} ({unit})"))

        scalp, field, what = self._scalps[kind], factor * peak, "Field"
        reach = float(np.abs(field[self._types == kind]).max())
        self.map.scalp, self.map.chosen = scalp, labels[channel]
        if kind == "grad" and len(scalp.placed):
            # Planar pairs share a place, and only their joint size makes a map.
            together = np.linalg.norm(scalp.xy[:, None] - scalp.xy, axis=2) < 1e-3
            field[scalp.placed] = np.sqrt(together @ field[scalp.placed] ** 2)
            reach, what = float(field[scalp.placed].max()), "Gradient"
        self.map.title = f"{what}, {'±' * (what == 'Field')}{reach:.0f} {unit}"
        self.map.show_values(field, -reach, reach, style.DIVERGING)


class ScanMap(QWidget):
    """A value for each speed and onset, with a cross on the winner."""

    def __init__(self, schema: Schema, caption: str) -> None:
        super().__init__()
        self._speeds = np.asarray(schema.coords["scan_speed"], float)
        self._onsets = 1e3 * np.asarray(schema.coords["scan_onset"], float)
        self.plot = plots.plot("Onset from the peak (ms)", "Speed (m/s)")
        self.image = pg.ImageItem(lut=style.table())
        self.winner = pg.ScatterPlotItem(symbol="x", size=11, pen=style.PAPER, brush=style.ALARM)
        for item in (self.image, self.winner):
            self.plot.addItem(item)
        step = np.ptp(self._onsets) / max(1, len(self._onsets) - 1)
        width, rows = step * len(self._onsets), len(self._speeds)
        self._area = QRectF(self._onsets[0] - step / 2, -0.5, width, rows)
        self.plot.setRange(self._area, padding=0)
        ticks = [(row, f"{speed:g}") for row, speed in enumerate(self._speeds)]
        self.plot.getAxis("left").setTicks([ticks[:: -(1 + rows // 7)]])
        self.key = ColourBar(caption, below=40)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.plot)
        layout.addWidget(self.key)

    def clear(self) -> None:
        self.image.clear()
        self.winner.clear()

    def show_map(self, values: Array, high: float, speed: float, onset: float) -> None:
        """`values` is (speed, onset), shown from 0 to `high`."""
        self.image.setImage(np.nan_to_num(values.astype(np.float32)), levels=(0, high))
        self.image.setRect(self._area)
        self.key.show_range(0, high)
        self.winner.setData([1e3 * onset], [np.abs(self._speeds - speed).argmin()])
