"""Plots that look and behave alike in every panel."""

import math
from collections.abc import Sequence

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QFontMetrics
from PySide6.QtWidgets import QGraphicsItem

from sinks.viewer.style import INK, PAPER, plain

TIME = "Time from now (s)"
_AXIS = 84  # pixels for a left axis with channel names
_NAME, _LEAST_ROW = 64, 9  # pixels

# Images are (row, column), with row 0 at the bottom.
pg.setConfigOptions(background=PAPER, foreground=INK, imageAxisOrder="row-major")


def plot(x: str = "", y: str = "", title: str = "") -> pg.PlotWidget:
    """A plot with these axis labels (put the unit in them), which the mouse does not move.

    Draw curves with pens one pixel wide: wider ones are many times slower.
    """
    widget = pg.PlotWidget(enableMenu=False)
    widget.setMouseEnabled(False, False)
    widget.hideButtons()
    for side, text in (("bottom", x), ("left", y)):
        widget.getAxis(side).enableAutoSIPrefix(False)
        widget.getAxis(side).setCacheMode(QGraphicsItem.CacheMode.DeviceCoordinateCache)
        if text:
            widget.setLabel(side, plain(text))
    if title:
        widget.setTitle(plain(title))
    return widget


def over_time(y: str) -> pg.PlotWidget:
    """A plot against time from now, in line with others of its kind."""
    widget = plot(TIME, y)
    widget.getAxis("left").setWidth(_AXIS)
    widget.getAxis("bottom").setStyle(hideOverlappingLabels=False, maxTickLevel=1, tickLength=4)
    widget.getPlotItem().setContentsMargins(0, 6, 6, 0)  # room for the labels at the ends
    return widget


def name_rows(widget: pg.PlotWidget, names: Sequence[str], pixels: float) -> None:
    """Label the left axis with `names` at y = 0, 1, ..., thinned if rows of `pixels` are tight."""
    every = math.ceil(_LEAST_ROW / max(pixels, 0.01))
    font = widget.font()
    font.setPixelSize(max(_LEAST_ROW, min(12, int(every * pixels))))
    metrics = QFontMetrics(font)
    short = [metrics.elidedText(name, Qt.TextElideMode.ElideMiddle, _NAME) for name in names]
    axis = widget.getAxis("left")
    axis.setStyle(tickFont=font, tickLength=0, hideOverlappingLabels=False, textFillLimits=[(0, 9)])
    axis.setTicks([list(enumerate(short))[::every]])
