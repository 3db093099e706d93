"""One slice through the anatomy, with the tomogram over it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt

from sinks.viewer import plots, style
from streamer.chunk import Floats
from streamer.result import Array

COLOURS = "inferno"
_NAMES = ("Sagittal", "Coronal", "Axial")
_ENDS = (("back", "front"), ("left", "right"), ("left", "right"))


class Slice:
    """The plane across `axis`. A click or a drag tells `moved` the axes, and where along them."""

    def __init__(self, axis: int, moved: Callable[[list[int], list[float]], None]) -> None:
        self.axis, self._moved = axis, moved
        self.axes = [other for other in range(3) if other != axis]
        self.plot = plots.plot(title=_NAMES[axis])
        self.plot.setAspectLocked(True)
        for side in ("left", "bottom"):
            self.plot.hideAxis(side)
        colours = style.table(COLOURS).copy()
        colours[:, 3] = np.interp(np.arange(256), [12, 80], [0, 240])
        self.anatomy, self.energy = pg.ImageItem(), pg.ImageItem(lut=colours)
        self._lines = [pg.InfiniteLine(angle=angle, pen=style.SKY) for angle in (90, 0)]
        self._ends = [
            pg.TextItem(text, style.FAINT, anchor=(side, 1))
            for side, text in enumerate(_ENDS[axis])
        ]
        for item in (self.anatomy, self.energy, *self._lines, *self._ends):
            self.plot.addItem(item)
        box = self.plot.getViewBox()
        box.setBackgroundColor("k")
        box.mouseClickEvent = box.mouseDragEvent = self._point

    def draw(self, volume: Array, low: Floats, cursor: Floats, energy: Floats, top: float) -> None:
        """`volume` has 1 mm voxels, the first at `low`. `energy` is its plane through `cursor`."""
        index = int(
            np.clip(round(cursor[self.axis] - low[self.axis]), 0, volume.shape[self.axis] - 1)
        )
        left, bottom = low[self.axes] - 0.5
        area = QRectF(left, bottom, *energy.shape)
        self.anatomy.setImage(
            np.moveaxis(volume, self.axis, 0)[index].T, levels=(0, 330), rect=area
        )
        self.energy.setImage((energy / top).T, levels=(0, 1), rect=area)
        for line, at in zip(self._lines, cursor[self.axes], strict=True):
            line.setValue(at)
        for text, x in zip(self._ends, (area.left(), area.right()), strict=True):
            text.setPos(x, bottom)
        self.plot.setRange(area, padding=0)
        name = "xyz"[self.axis]
        self.plot.setTitle(f"{_NAMES[self.axis]}, {name} = {round(cursor[self.axis])} mm")

    def _point(self, event: Any, axis: object = None) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            event.accept()
            point = self.plot.getViewBox().mapSceneToView(event.scenePos())
            self._moved(self.axes, [point.x(), point.y()])
