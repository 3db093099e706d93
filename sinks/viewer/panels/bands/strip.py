"""An image that scrolls with time."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF

from sinks.viewer import plots
from sinks.viewer.style import Colours
from sinks.viewer.view import View
from streamer.chunk import Floats
from streamer.result import Array, Schema

BLANK = 255  # the colour index of what is not known
_MOST_COLUMNS = 750


class Strip:
    """A plot of colour indices (row, column) over the frames of a step. Row r lies at y = r."""

    def __init__(self, schema: Schema, view: View, y: str, colours: Colours) -> None:
        self.plot = plots.over_time(y)
        self.plot.setMinimumHeight(110)
        self.image = pg.ImageItem(lut=colours)
        self.plot.addItem(self.image, ignoreBounds=True)
        self._view = view
        self._hop, self._delay = 1 / schema.attrs["rate"], float(schema.attrs["delay"])
        self._span, self._rows = 0.0, 0

    @property
    def step(self) -> float:
        """Seconds from one column to the next: a whole number of frames."""
        return self._hop * math.ceil(self._view.span / self._hop / _MOST_COLUMNS)

    @property
    def within(self) -> float:
        """How near a frame must be, to stand for a column. Frames fall on samples, so unevenly."""
        return 1.1 * self._hop

    def times(self) -> Floats:
        """Of the columns, up to the newest frame that can have come. They are fixed in time."""
        last = (self._view.now - self._delay) // self.step
        return (last + np.arange(-math.ceil(self._view.span / self.step), 1)) * self.step

    def set_axes(self, rows: int) -> None:
        """The plot ends where the results do, so a step's delay leaves no blank."""
        if (self._view.span, rows) != (self._span, self._rows):
            self._span, self._rows = self._view.span, rows
            x = (-self._delay - self._span, -self._delay)
            self.plot.setRange(xRange=x, yRange=(-0.5, rows - 0.5), padding=0)

    def show(self, indices: Array, times: Floats) -> None:
        """Stretch the image over the rows of the axis."""
        view, step, rows = self._view, self.step, self._rows
        self.image.setImage(np.ascontiguousarray(indices), autoLevels=False, levels=None)
        self.image.setRect(QRectF(times[0] - view.now - step / 2, -0.5, len(times) * step, rows))
