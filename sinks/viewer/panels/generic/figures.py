"""A widget for each kind of plot that `sinks.display` chooses."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtWidgets import QGridLayout, QHBoxLayout, QSizePolicy, QVBoxLayout, QWidget

from sinks.display.events import spacing
from sinks.display.plots import TRUTHS, Axis, Display, Plot, colour_range
from sinks.viewer import plots, style
from sinks.viewer.keys import ColourBar, Legend
from sinks.viewer.rolling import Rolling
from sinks.viewer.scalp import Scalp, ScalpMap
from sinks.viewer.view import View
from streamer.chunk import Floats
from streamer.result import Array

_COLUMNS = 400  # of an image over time
_MAPS_IN_A_ROW = 3
_MOST_DOTS = 500


class Figure(QWidget):
    """One plot under its caption. `values` is what it last drew, in `unit`."""

    def __init__(self, display: Display, plot: Plot, view: View) -> None:
        super().__init__()
        self.display, self.plot, self.view = display, plot, view
        self.axes = [display.axes[i] for i in plot.axes]
        self.values: Floats = np.empty(0)
        self.unit = display.unit
        self.caption, self.row = style.label(muted=True), QHBoxLayout()
        self.caption.setWordWrap(False)  # a height that follows the width overrules the stretch
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.caption)
        layout.addLayout(self.row, 1)

    def draw(self, rows: Rolling, chosen: dict[int, int]) -> None:
        """Show the rows in the window's span, or the newest. There must be one."""
        raise NotImplementedError

    def _take(self, rows: Array, chosen: dict[int, int]) -> Floats:
        values, self.unit = self.display.scaled(self.display.reduce(rows, self.plot, chosen))
        self.values = values if self.plot.over_time else values[0]
        return self.values

    def _chart(self) -> pg.PlotWidget:
        chart = plots.over_time("")
        if not self.plot.over_time:
            chart.setLabel("bottom", style.plain(self.axes[0].title))
            chart.getAxis("bottom").setStyle(hideOverlappingLabels=True)
        else:
            chart.setXRange(-self.view.span, 0, padding=0)
        self.row.addWidget(chart, 1)
        return chart

    def _show_unit(self, chart: pg.PlotWidget) -> None:
        axis = chart.getAxis("left")
        if axis.labelText != (text := style.plain(self.unit)):
            axis.setLabel(text)
            axis.resizeEvent()  # nothing else centres the new label

    def _ticks(self, chart: pg.PlotWidget, side: str, axis: Axis) -> None:
        longest = min(14, max(map(len, axis.labels)))
        room = chart.height() // 16 if side == "left" else chart.width() // (8 * longest + 16)
        ticks = [(at, text[:14]) for at, text in axis.ticks(max(2, room - 2))]
        chart.getAxis(side).setTicks([ticks])
        if side == "left" and longest > 10:  # a label that does not fit is left out
            chart.getAxis(side).setWidth(7 * longest + 30)

    def _colours(self, values: Floats, key: ColourBar) -> tuple[float, float, str]:
        low, high, signed = colour_range(values, self.unit)
        colours = style.DIVERGING if signed else style.SEQUENTIAL
        key.show_colours(colours)
        key.show_range(low, high, self.unit)
        return low, high, colours


class Lines(Figure):
    def __init__(self, display: Display, plot: Plot, view: View) -> None:
        super().__init__(display, plot, view)
        self.chart = self._chart()
        each = self.axes[0 if plot.over_time else 1 :]
        names = [each[0].label(i) for i in range(len(each[0]))] if each else [display.name]
        entries = [(name, style.category(i)) for i, name in enumerate(names)]
        self.row.addWidget(Legend(entries if each else []))  # keeps the plots in line
        if display.truth:
            self.chart.setYRange(0, 1, padding=0.1)
            self.chart.getAxis("left").setTicks([TRUTHS])
        self._curves = [self.chart.plot(pen=colour, connect="finite") for _, colour in entries]
        self._dots = [pg.ScatterPlotItem(pen=None, brush=colour, size=5) for _, colour in entries]
        for dots in self._dots:
            self.chart.addItem(dots)

    def draw(self, rows: Rolling, chosen: dict[int, int]) -> None:
        view, joined = self.view, True
        if self.plot.over_time:
            time, values = rows.between(view.now - view.span, np.inf)
            x, y = time - view.now, self._take(values, chosen)
            self.chart.setXRange(-view.span, 0, padding=0)
            joined = bool(step := spacing(rows.time))
            gaps = np.flatnonzero(np.diff(x) > 1.5 * step) + 1 if step else np.empty(0, int)
            x, y = np.insert(x, gaps, x[gaps]), np.insert(y, gaps, np.nan, axis=0)
        else:
            x, y = np.asarray(self.axes[0].values), self._take(rows.values[-1:], chosen)
        self._show_unit(self.chart)
        lines = y.reshape(len(y), len(self._curves)).T
        for curve, dots, line in zip(self._curves, self._dots, lines, strict=True):
            known = np.pad(np.isfinite(line), 1)
            alone = known[1:-1] & ~((known[:-2] | known[2:]) & joined)
            curve.setData(*((x, line) if joined and known.any() else ([], [])))
            dots.setData(x[alone][-_MOST_DOTS:], line[alone][-_MOST_DOTS:])


class Image(Figure):
    def __init__(self, display: Display, plot: Plot, view: View) -> None:
        super().__init__(display, plot, view)
        self.chart, self._image, self._key = self._chart(), pg.ImageItem(), ColourBar("", below=44)
        self.chart.addItem(self._image)
        self.chart.setLabel("left", style.plain(self.axes[-1].title))
        self.chart.invertY(self.axes[-1].values is None)
        self.row.addWidget(self._key)

    def draw(self, rows: Rolling, chosen: dict[int, int]) -> None:
        view, y = self.view, self.axes[-1]
        if self.plot.over_time:
            left, width, column = -view.span, view.span, view.span / _COLUMNS
            times = view.now + left + column * (np.arange(_COLUMNS) + 0.5)
            nearest, near = rows.nearest(times, max(0.6 * spacing(rows.time), column))
            used, back = np.unique(nearest, return_inverse=True)
            values = np.where(near[:, None], self._take(rows.values[used], chosen)[back], np.nan)
        else:
            left, width, values = -0.5, len(self.axes[0]), self._take(rows.values[-1:], chosen)
            self._ticks(self.chart, "bottom", self.axes[0])
        low, high, colours = self._colours(values, self._key)
        shares = np.nan_to_num((values.T - low) / (high - low)).clip(0, 1)
        pixels = style.table(colours)[(255 * shares).astype(np.uint8)]
        pixels[np.isnan(values.T)] = style.rgba(style.PAPER)
        self._image.setImage(pixels, autoLevels=False)
        self._image.setRect(QRectF(left, -0.5, width, len(y)))
        self.chart.setRange(xRange=(left, left + width), yRange=(-0.5, len(y) - 0.5), padding=0)
        self._ticks(self.chart, "left", y)


class Bars(Figure):
    def __init__(self, display: Display, plot: Plot, view: View) -> None:
        super().__init__(display, plot, view)
        self.chart = self._chart()
        self._bars = pg.BarGraphItem(x=[0], height=[0], width=0.8, brush=style.BLUE, pen=(0,) * 4)
        self.chart.addItem(self._bars)
        self.row.addWidget(Legend([]))

    def draw(self, rows: Rolling, chosen: dict[int, int]) -> None:
        values = self._take(rows.values[-1:], chosen)
        width = len(self.axes[0]) / len(values)
        places = (np.arange(len(values)) + 0.5) * width - 0.5
        self._bars.setOpts(x=places, height=np.nan_to_num(values), width=0.8 * width)
        self._show_unit(self.chart)
        self._ticks(self.chart, "bottom", self.axes[0])


class Maps(Figure):
    """Each map has a scale of its own."""

    def __init__(self, display: Display, plot: Plot, view: View) -> None:
        super().__init__(display, plot, view)
        scalp, grid = Scalp(self.axes[0].labels, display.positions), QGridLayout()
        titles = [axis.label(i) for axis in self.axes[1:] for i in range(len(axis))] or [""]
        self.maps = [(ScalpMap(scalp, title), ColourBar("")) for title in titles]
        for i, (head, key) in enumerate(self.maps):
            head.picked.connect(view.choose)
            row, column = divmod(i, _MAPS_IN_A_ROW)
            grid.addWidget(head, row, 2 * column)
            grid.addWidget(key, row, 2 * column + 1)
        self.row.addStretch()
        self.row.addLayout(grid, 1)
        self.row.addStretch()

    def resizeEvent(self, event: object) -> None:
        """Keep each key beside its head."""
        for head, _ in self.maps:
            head.setMaximumWidth(max(60, self.height() // -(-len(self.maps) // _MAPS_IN_A_ROW)))

    def draw(self, rows: Rolling, chosen: dict[int, int]) -> None:
        values = self._take(rows.values[-1:], chosen)
        for (head, key), field in zip(self.maps, values.reshape(len(values), -1).T, strict=True):
            head.chosen = self.view.channel
            head.show_values(field, *self._colours(field, key))


KINDS: dict[str, type[Figure]] = {"lines": Lines, "image": Image, "bars": Bars, "maps": Maps}
