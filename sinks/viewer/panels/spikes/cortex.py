"""Dipoles and wave arrows on the cortex, drawn without OpenGL."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter, QPen, QPolygonF
from PySide6.QtWidgets import QSizePolicy, QWidget
from scipy import ndimage

from sinks.display.fans import fan
from sinks.viewer import style
from streamer.chunk import Floats
from streamer.result import Array

# For each view: the screen's right, its up, and the way to the viewer, in the head frame.
VIEWS = {
    "Left": np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]], float),
    "From above": np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1]], float),
    "Right": np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]], float),
}
_RIGHT = Qt.AlignmentFlag.AlignRight
_PIXELS, _ARROW, _MIDLINE = 300, 0.024, 0.004  # across a view; metres; metres
_FANS = 20  # of the latest markers: more would hide the cortex


class Marker(NamedTuple):
    """A dipole. If it is a wave whose `direction` is known, `error` is the doubt in that."""

    place: Floats
    wave: bool
    direction: Floats | None
    error: float
    colour: str
    accepted: bool


def render(cortex: Mapping[str, Array], axes: Floats, centre: Floats, size: float) -> Array:
    """(row, column, rgba): the shaded surface, in a square of `size` metres about `centre`."""
    points = (cortex["cortex_position"] - centre) @ axes.T
    light = np.abs(cortex["cortex_normal"] @ axes.T @ np.array([-0.25, 0.35, 0.9]))
    shade = 165 + 75 * light - 38 * np.tanh(cortex["cortex_depth"] + 0.3).clip(0)
    values, triangles = np.column_stack([points, shade]), cortex["cortex_triangle"]
    if len(triangles):
        # Points all over each triangle, about a pixel apart, stand in for filling it.
        steps = [(i, j, 6 - i - j) for i in range(7) for j in range(7 - i)]
        facing = (cortex["cortex_normal"] @ axes[2])[triangles].max(axis=1) > 0
        values = (np.array(steps, np.float32) / 6 @ values[triangles[facing]]).reshape(-1, 4)
    cells = ((values[:, :2] * [1, -1] / size + 0.5) * _PIXELS).astype(int).clip(0, _PIXELS - 1)
    # Depth and shade in one number, so that the largest in a pixel is the nearest point's.
    codes = np.round((values[:, 2] + size) * 2e3) * 256 + np.round(values[:, 3])
    nearest = np.zeros((_PIXELS, _PIXELS))
    np.maximum.at(nearest, (cells[:, 1], cells[:, 0]), codes)
    nearest = ndimage.grey_closing(nearest, 2 if len(triangles) else 14)
    grey = np.where(nearest > 0, nearest % 256, 255)
    image = np.full((_PIXELS, _PIXELS, 4), 255, np.uint8)
    image[..., :3] = ndimage.gaussian_filter(grey, 0.6)[..., None]
    return image


class CortexViews(QWidget):
    """Three views. Each side shows its own hemisphere's markers, however deep they lie.

    A click sends the index of the nearest marker on `picked`.
    """

    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.images: dict[str, Array] = {}
        self.markers: Sequence[Marker] = ()
        self.chosen: Marker | None = None
        self._centre, self._size = np.zeros(3), 0.2
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumHeight(110)

    def use(self, cortex: Mapping[str, Array]) -> None:
        low, high = cortex["cortex_position"].min(axis=0), cortex["cortex_position"].max(axis=0)
        self._centre, self._size = (low + high) / 2, 1.03 * float((high - low).max())
        self.images = {
            name: render(cortex, axes, self._centre, self._size) for name, axes in VIEWS.items()
        }

    def show_markers(self, markers: Sequence[Marker], chosen: Marker | None) -> None:
        self.markers, self.chosen = markers, chosen
        self.update()

    def spot(self, view: str, place: Floats) -> QPointF:
        """Where a point of the head frame lies on the widget."""
        box = self._box(view)
        x, y, _ = VIEWS[view] @ (place - self._centre) * box.width() / self._size
        return box.center() + QPointF(x, -y)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        near = [
            ((self.spot(view, marker.place) - event.position()).manhattanLength(), -index)
            for view in self.images
            for index, marker in enumerate(self.markers)
            if self._shows(view, marker)
        ]
        if near and min(near)[0] < 20:
            self.picked.emit(-min(near)[1])

    def paintEvent(self, _: object) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            for view, pixels in self.images.items():
                box = self._box(view)
                image = QImage(pixels.data, _PIXELS, _PIXELS, QImage.Format.Format_RGBX8888)
                painter.drawImage(box, image)
                painter.setPen(QColor(style.MUTED))
                above = view == "From above"
                painter.drawText(box, Qt.AlignmentFlag.AlignBottom, "L" if above else view)
                if above:
                    painter.drawText(box, Qt.AlignmentFlag.AlignBottom | _RIGHT, "R")
                for marker in self.markers:
                    self._paint(painter, view, marker, marker.colour, 1.2)
                if self.chosen is not None:
                    self._paint(painter, view, self.chosen, style.PAPER, 4.0)
                    self._paint(painter, view, self.chosen, style.INK, 2.0)

    def _box(self, view: str) -> QRectF:
        side, third = min(self.width() / 3, self.height()), self.width() / 3
        left = third * list(VIEWS).index(view) + (third - side) / 2
        return QRectF(left, (self.height() - side) / 2, side, side)

    def _shows(self, view: str, marker: Marker) -> bool:
        return view == "From above" or VIEWS[view][2] @ (marker.place - self._centre) > -_MIDLINE

    def _paint(self, painter: QPainter, view: str, marker: Marker, ink: str, width: float) -> None:
        if not self._shows(view, marker):
            return
        start = self.spot(view, marker.place)
        painter.setPen(QPen(QColor(ink), width))
        if marker.direction is not None:
            if ink != style.PAPER:
                self._paint_fan(painter, view, marker, VIEWS[view] @ marker.direction)
            tip = self.spot(view, marker.place + _ARROW * marker.direction)
            back = (start - tip) * 0.28
            side = QPointF(-back.y(), back.x()) * 0.5
            painter.drawLine(start, tip)
            painter.drawPolyline([tip + back + side, tip, tip + back - side])
        painter.setBrush(QColor(marker.colour if marker.accepted else style.PAPER))
        radius = 4.5 if marker is self.chosen else 2.5
        painter.drawEllipse(start, radius, radius)
        if marker.wave and marker.direction is None:
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawEllipse(start, radius + 3, radius + 3)

    def _paint_fan(self, painter: QPainter, view: str, marker: Marker, seen: Floats) -> None:
        if marker is not self.chosen and not any(marker is own for own in self.markers[-_FANS:]):
            return
        start, size = self.spot(view, marker.place), _ARROW * self._box(view).width() / self._size
        corners = [start + QPointF(x, -y) for x, y in (size * fan(seen, marker.error)).tolist()]
        tint = QColor(marker.colour)
        tint.setAlpha(110 if marker is self.chosen else 30)
        painter.save()
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(tint)
        painter.drawPolygon(QPolygonF(corners))
        painter.restore()
