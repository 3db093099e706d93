"""A map of the scalp, seen from above with the nose up."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from PySide6.QtCore import QPointF, QRectF, QSize, Qt, Signal
from PySide6.QtGui import QBrush, QColor, QImage, QMouseEvent, QPainter, QPen, QTransform
from PySide6.QtWidgets import QSizePolicy, QWidget

from sinks.viewer import style
from sinks.viewer.style import Colours
from streamer.channels.positions import from_above
from streamer.chunk import Floats, Mask
from streamer.result import Array

_REACH = 0.55  # head radii from a sensor, beyond which a map stays blank
_SMOOTH, _CELLS = 48, 192  # pixels across
_STRIPES = np.indices((_CELLS, _CELLS)).sum(axis=0) % 8 == 0


class Scalp:
    """Where channels lie on a map. Several maps can share one.

    `positions` is (channel, xyz) in metres in the head frame, with NaN where unknown; `placed`
    holds the indices of the others, and `xy` their places in the unit circle.
    """

    def __init__(self, labels: Sequence[str], positions: Floats) -> None:
        self.placed = np.flatnonzero(np.isfinite(positions).all(axis=1))
        self.labels = [labels[i] for i in self.placed.tolist()]
        self.xy = from_above(positions[self.placed])

    @cached_property
    def spline(self) -> tuple[Array, Mask]:
        """(pixel, placed) weights of a thin-plate spline, and the pixels in reach of a sensor."""
        pixels, count = _pixels(_SMOOTH), len(self.xy)
        # The slight smoothing lets sensors share a place, as MEG's do.
        system = np.ones((count + 1, count + 1))
        system[:count, :count] = _thin_plate(_distances(self.xy, self.xy)) + 1e-3 * np.eye(count)
        system[count, count] = 0
        distances = _distances(pixels, self.xy)
        basis = np.column_stack([_thin_plate(distances), np.ones(len(pixels))])
        weights = np.linalg.solve(system, basis.T).T[:, :count]
        return weights.astype(np.float32), distances.min(axis=1) < _REACH

    @cached_property
    def cells(self) -> Array:
        """(pixel,): the nearest placed channel, or one past the last if none is in reach."""
        cells = []
        for pixels in np.split(_pixels(_CELLS), _CELLS):
            distances = _distances(pixels, self.xy)
            near = distances.min(axis=1) < _REACH
            cells.append(np.where(near, distances.argmin(axis=1), len(self.xy)))
        return np.concatenate(cells)


class ScalpMap(QWidget):
    """A value or a colour for each channel, on a head. A click sends a label on `picked`.

    Set `title` and `chosen` (the label to ring) before showing values.
    """

    picked = Signal(str)

    def __init__(self, scalp: Scalp, title: str = "") -> None:
        super().__init__()
        self.scalp, self.title = scalp, title
        self.chosen: str | None = None
        self.pixels: Colours | None = None  # (row, column, rgba), from the front left
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumSize(60, 76)

    def show_values(
        self, values: Array, low: float, high: float, colours: str = style.SEQUENTIAL
    ) -> None:
        """Interpolate `values` (channel,) of one unit. A NaN takes its neighbour's value."""
        scalp = self.scalp
        values = np.array(values, float)[scalp.placed]
        good = np.isfinite(values)
        self.pixels = None
        if good.any():
            if not good.all():
                nearest = _distances(scalp.xy[~good], scalp.xy[good]).argmin(axis=1)
                values[~good] = values[good][nearest]
            weights, near = scalp.spline
            shares = ((values - low) / (high - low or 1.0)).clip(-10, 10).astype(np.float32)
            pixels = style.table(colours)[(255 * (weights @ shares).clip(0, 1)).astype(np.uint8)]
            pixels[~near] = style.rgba(style.PAPER)
            self.pixels = pixels.reshape(_SMOOTH, _SMOOTH, 4)
        self.update()

    def show_colours(self, colours: Colours, hatched: Mask | None = None) -> None:
        """Fill the patch around each channel from (channel, rgba), and hatch some in white."""
        if len(self.scalp.placed):
            table = np.vstack([colours[self.scalp.placed], style.rgba(style.PAPER)])
            cells = self.scalp.cells.reshape(_CELLS, _CELLS)
            if hatched is not None:
                striped = _STRIPES & np.append(hatched[self.scalp.placed], False)[cells]
                cells = np.where(striped, len(table) - 1, cells)
            self.pixels = table.take(cells, axis=0)
        self.update()

    def sizeHint(self) -> QSize:
        return QSize(140, 160)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self.scalp.labels:
            centre, radius = self._head()
            at = (event.position() - centre) / radius
            nearest = _distances(np.array([[at.x(), -at.y()]]), self.scalp.xy).argmin()
            self.picked.emit(self.scalp.labels[nearest])

    def paintEvent(self, _: object) -> None:
        centre, radius = self._head()
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.setPen(QColor(style.INK))
            line = self.fontMetrics().height()
            above = QRectF(0, centre.y() - 1.14 * radius - line, self.width(), line)
            title = self.fontMetrics().elidedText(
                self.title, Qt.TextElideMode.ElideRight, self.width()
            )
            painter.drawText(above, Qt.AlignmentFlag.AlignCenter, title)
            painter.translate(centre)
            self._paint_head(painter, radius)
            if self.scalp.labels:
                self._paint_sensors(painter, radius)
            else:
                painter.setPen(QColor(style.MUTED))
                box = QRectF(-radius, -radius, 2 * radius, 2 * radius)
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, "no\npositions")

    def _head(self) -> tuple[QPointF, float]:
        line = self.fontMetrics().height()
        radius = max(1.0, min(self.width() / 2.24, (self.height() - line - 2) / 2.16))
        return QPointF(self.width() / 2, (self.height() + line + 0.14 * radius) / 2 - 1), radius

    def _paint_head(self, painter: QPainter, radius: float) -> None:
        painter.setPen(QPen(QColor(style.MUTED), 1))
        nose = [(-0.14, -0.98), (0, -1.12), (0.14, -0.98)]
        painter.drawPolyline([QPointF(x, y) * radius for x, y in nose])
        for side in (-1, 1):
            painter.drawEllipse(QPointF(side * radius, 0), 0.08 * radius, 0.18 * radius)
        brush = QBrush(QColor(style.PAPER))
        if self.pixels is not None:
            size = len(self.pixels)
            brush = QBrush(QImage(self.pixels.data, size, size, QImage.Format.Format_RGBX8888))
            # A brush tiles, so the image reaches a little past the outline.
            half = 1.03 * radius
            brush.setTransform(QTransform(2 * half / size, 0, 0, 2 * half / size, -half, -half))
        painter.setBrush(brush)
        painter.drawEllipse(QPointF(), radius, radius)

    def _paint_sensors(self, painter: QPainter, radius: float) -> None:
        points = [QPointF(x, -y) for x, y in (self.scalp.xy * radius).tolist()]
        painter.setPen(QPen(QColor(0, 0, 0, 130), 2 if radius > 60 else 1))
        painter.drawPoints(points)
        if self.chosen in self.scalp.labels:
            painter.setBrush(Qt.BrushStyle.NoBrush)
            for colour, size in ((style.PAPER, 3.5), (style.INK, 5.0)):
                painter.setPen(QPen(QColor(colour), 1.5))
                painter.drawEllipse(points[self.scalp.labels.index(self.chosen)], size, size)


def _pixels(size: int) -> Floats:
    """(pixel, xy), row by row from the front left."""
    steps = 1.03 * ((np.arange(size) + 0.5) * 2 / size - 1)
    return np.stack(np.meshgrid(steps, -steps), axis=-1).reshape(-1, 2)


def _distances(these: Floats, those: Floats) -> Floats:
    return np.hypot(these[:, :1] - those[:, 0], these[:, 1:] - those[:, 1])


def _thin_plate(distances: Floats) -> Floats:
    return distances**2 * np.log(distances.clip(min=1e-12))
