"""Connectivity: a matrix of one band, and the course of a chosen pair."""

from collections.abc import Mapping

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QGridLayout, QHBoxLayout

from sinks.display.means import mean_of, unless
from sinks.display.pairs import FOOLED, members_of
from sinks.viewer import plots, style
from sinks.viewer.keys import ColourBar, Legend
from sinks.viewer.panel import Panel
from sinks.viewer.panels.fns.figures import Matrix
from sinks.viewer.rolling import Rolling
from streamer.chunk import Floats
from streamer.result import Array


class ConnectivityPanel(Panel):
    """`pair` is the number of the one whose course is shown."""

    uses = ("connectivity",)

    def build(self) -> None:
        coords, attrs = self.schema.coords, self.schema.attrs
        labels, self._signed = list(map(str, coords["channel"])), attrs["measure"] == "imaginary"
        self._members = members_of(attrs["pairs"], len(labels))
        self._number = np.full((len(labels),) * 2, -1)
        for rows, columns in (self._members.T[::-1], self._members.T):
            self._number[rows, columns] = np.arange(len(self._members))
        self._rows, self.pair = Rolling(most_bytes=32 << 20), 0
        self.band, self.note = QComboBox(), style.label(muted=True)
        self.band.addItems(list(map(str, coords["band"])))
        self.band.setCurrentText("alpha")
        self.band.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.band.activated.connect(self.view.redraw)
        colours = style.DIVERGING if self._signed else style.SEQUENTIAL
        self.matrix = Matrix(labels, ColourBar(attrs["measure"], colours), colours, self.choose)
        self.matrix.key.show_range(-self._signed, 1)
        course = self._course = plots.over_time(attrs["measure"])
        course.setYRange(-self._signed, 1, padding=0.05)
        self.mean, self.own = (
            course.plot(pen=ink, symbol="o", symbolSize=4, symbolPen=None, symbolBrush=ink)
            for ink in (style.MUTED, style.VERMILION)
        )
        self._chance = pg.InfiniteLine(angle=0, pen=pg.mkPen(style.INK, style=Qt.PenStyle.DotLine))
        course.addItem(self._chance)
        top, grid = QHBoxLayout(), QGridLayout(self)
        for widget, stretch in ((style.label("Band"), 0), (self.band, 0), (self.note, 1)):
            top.addWidget(widget, stretch)
        grid.setContentsMargins(8, 6, 2, 2)
        grid.addLayout(top, 0, 0, 1, 2)
        grid.addWidget(self.matrix.plot, 1, 0)
        grid.addWidget(self.matrix.key, 1, 1)
        grid.addWidget(course, 2, 0)
        entries = [("this pair", style.VERMILION), ("mean", style.MUTED), ("chance", style.INK)]
        grid.addWidget(Legend(entries), 2, 1)
        grid.addWidget(style.label(FOOLED[attrs["measure"]], muted=True), 3, 0, 1, 2)
        for row, stretch in ((1, 3), (2, 1)):
            grid.setRowStretch(row, stretch)

    def choose(self, first: int, second: int) -> None:
        if self._number[first, second] >= 0:
            self.pair = int(self._number[first, second])
            self.view.redraw()

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        if len(time):
            self._rows.add(time, unless(values["value"], values["bad"]))

    def draw(self) -> None:
        view, band, attrs = self.view, self.band.currentIndex(), self.schema.attrs
        self._course.setXRange(-view.span, 0, padding=0)
        self._chance.setValue(attrs["chance"][band])
        if not len(self._rows):
            self.note.setText(f"Waiting for a whole window of {attrs['window']:g} s")
            return
        newest, square = self._rows.values[-1, :, band], np.full(self._number.shape, np.nan)
        first, second = self._members.T
        square[second, first], square[first, second] = newest * (1 - 2 * self._signed), newest
        none = np.zeros(square.shape, bool)
        self.matrix.show(square, -self._signed, none, none, tuple(self._members[self.pair]))
        time, rows = self._rows.between(view.now - 1.5 * view.span, np.inf)
        for curve, values in (
            (self.mean, mean_of(rows[..., band], 1)),
            (self.own, rows[:, self.pair, band]),
        ):
            sound = np.isfinite(values)
            curve.setData(time[sound] - view.now, values[sound])
        value = f"{newest[self.pair]:.2f}" if np.isfinite(newest[self.pair]) else "a channel is bad"
        self.note.setText(f"{self.schema.coords['pair'][self.pair]}: {value}  ·  click for another")
