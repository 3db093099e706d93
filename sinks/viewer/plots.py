"""Plots that look and behave alike in every panel."""

import pyqtgraph as pg

from sinks.viewer.style import INK, PAPER, plain

TIME = "Time from now (s)"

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
        if text:
            widget.setLabel(side, plain(text))
    if title:
        widget.setTitle(plain(title))
    return widget
