"""Scrolling traces."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QGridLayout, QScrollBar, QWidget

from sinks.viewer import plots, style
from sinks.viewer.traces.envelope import Envelope, level
from sinks.viewer.traces.events import LANE, LANES, Events
from sinks.viewer.traces.scales import Scales
from sinks.viewer.view import View
from streamer.chunk import Floats
from streamer.result import Array

_MOST_ROWS, _LEAST_PIXELS = 64, 9  # on one page; for one row
_REACH, _WILD_REACH = 3.0, 0.4  # rows that a trace may swing
_FIT_EVERY = 0.5  # seconds of signal
_PENS = ("#38424f", style.BLUE, style.VERMILION)  # ordinary, chosen, wild


class Traces(QWidget):
    """A page of the channels in `picks`, with markers and gaps. A click chooses a channel.

    Attributes
    ----------
    page
        The channels on the screen, from the top.
    """

    def __init__(self, view: View) -> None:
        super().__init__()
        self.view, self.scales = view, Scales(view.channels)
        self.picks = self.page = np.arange(len(view.channels))
        self.note = style.label(muted=True)
        self.plot = plots.over_time("Channel")
        self.plot.invertY()
        self.bar = QScrollBar()
        self.curves = [pg.PlotCurveItem(pen=colour, connect="finite") for colour in _PENS]
        self._events = Events(view)
        for item in (*self.curves, self._events):
            self.plot.addItem(item, ignoreBounds=True)
        layout = QGridLayout(self)
        layout.setContentsMargins(8, 6, 2, 2)
        layout.addWidget(self.note, 0, 0, 1, 2)
        layout.addWidget(self.plot, 1, 0)
        layout.addWidget(self.bar, 1, 1)
        layout.setRowStretch(1, 1)
        self.bar.valueChanged.connect(view.redraw)
        self.plot.getViewBox().sigResized.connect(view.redraw)
        self.plot.scene().sigMouseClicked.connect(self._click)
        self._envelope = Envelope(view.signal, view.span, 1.0)
        self._changes, self._fitted, self._chosen = -1, -math.inf, view.channel

    def draw(self) -> None:
        view = self.view
        if self._changes != view.changes:
            self._arrange()
            self._changes, self._fitted = view.changes, -math.inf
        self._events.update()
        time, ends = self._envelope.until(view.now)
        if not len(time):
            return
        x = (time - view.now).repeat(2)
        traces = level(x, np.ascontiguousarray(ends[..., self.page].reshape(len(x), -1).T))
        if abs(view.now - self._fitted) >= _FIT_EVERY:
            self._fitted = view.now
            self.scales.fit(self.page, traces)
            self._describe()
        self._plot(x, traces)

    def wheelEvent(self, event: QWheelEvent) -> None:
        self.bar.setValue(self.bar.value() - round(event.angleDelta().y() / 30))

    def _plot(self, x: Floats, traces: Array) -> None:
        wild, spacing = self.scales.wild[self.page], self.scales.spacing()[self.page, None]
        reach = np.where(wild, _WILD_REACH, _REACH).astype(np.float32)[:, None] * spacing
        y = np.arange(len(traces))[:, None] - traces.clip(-reach, reach) / spacing
        # A NaN lifts the pen: across each gap, and between one channel and the next.
        longest = self._envelope.step + 2.5 / self.view.rate
        lifts = np.append(np.flatnonzero(np.diff(x) > longest) + 1, len(x))
        x, y = np.insert(x, lifts, 0.0), np.insert(y, lifts, np.nan, axis=1)
        chosen = [self.view.channels.labels[i] == self.view.channel for i in self.page.tolist()]
        pens = np.where(wild, 2, chosen)
        for pen, curve in enumerate(self.curves):
            rows = y[pens == pen]
            curve.setData(np.tile(x, len(rows)), rows.ravel(), connect="finite")

    def _arrange(self) -> None:
        """Fit the page and the axes to the controls and to the size of the window."""
        view, box = self.view, self.plot.getViewBox()
        height = max(box.height() - LANES * LANE, _LEAST_PIXELS)
        rows = min(len(self.picks), _MOST_ROWS, int(height // _LEAST_PIXELS))
        self.bar.setRange(0, len(self.picks) - rows)
        self.bar.setPageStep(rows)
        self.bar.setVisible(rows < len(self.picks))
        shown = [view.channels.labels[i] for i in self.picks.tolist()]
        if view.channel != self._chosen and view.channel in shown:
            place = shown.index(view.channel)
            if not 0 <= place - self.bar.value() < rows:
                self.bar.setValue(place - rows // 2)
        self._chosen = view.channel
        page = slice(self.bar.value(), self.bar.value() + rows)
        self.page = self.picks[page]
        self._events.rows = {name: row for row, name in enumerate(shown[page])}
        pixels = height / (rows + 0.6)
        plots.name_rows(self.plot, shown[page], pixels)
        top = -0.8 - LANES * LANE / pixels
        self.plot.setRange(xRange=(-view.span, 0), yRange=(top, rows - 0.2), padding=0)
        step = view.span / max(box.width(), 100)
        if (view.span, step) != (self._envelope.span, self._envelope.step):
            self._envelope = Envelope(view.signal, view.span, step)

    def _describe(self) -> None:
        scales, total = self.scales.describe(self.page), len(self.view.channels)
        measure = "Row to row" if len(self.page) > 1 else "Bar"
        parts = [f"{measure}: {scales}, positive up" if scales else "The traces are flat"]
        if len(self.page) < total:
            parts.append(f"{len(self.page)} of {total} channels")
        if self.scales.wild[self.page].any():
            parts.append("red: off scale")
        self.note.setText("  ·  ".join(parts))

    def _click(self, event: Any) -> None:
        row = round(self.plot.getViewBox().mapSceneToView(event.scenePos()).y())
        if 0 <= row < len(self.page):
            self.view.choose(self.view.channels.labels[self.page[row]])
