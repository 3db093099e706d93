"""A brain that the user can turn, with a thresholded map on it."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QImage, QKeyEvent, QLinearGradient, QMouseEvent, QPainter
from PySide6.QtWidgets import QSizePolicy, QWidget

from sinks.viewer import style
from sinks.viewer.panels.emsica.render import Mesh, camera, render
from streamer.result import Array

# Azimuth, elevation, and the hemisphere that shows if it is only one.
VIEWS: dict[str, tuple[float, float, int | None]] = {
    "Left": (-90, 0, None),
    "Right": (90, 0, None),
    "Top": (180, 90, None),
    "Bottom": (0, -90, None),
    "Front": (0, 0, None),
    "Back": (180, 0, None),
    "Left, medial": (90, 0, 0),
    "Right, medial": (-90, 0, 1),
}
FADED = 0.4  # the opacity of an unstable map
_WARM, _COOL = ("#c8321e", "#ffe646"), ("#1e50b4", "#78e6ff")  # from the threshold to the peak
_LARGEST, _DEGREES, _KEY_DEGREES = 640, 0.5, 15  # pixels; for each pixel dragged; for each key
_ARROWS = {
    Qt.Key.Key_Left: (-1, 0),
    Qt.Key.Key_Right: (1, 0),
    Qt.Key.Key_Up: (0, -1),
    Qt.Key.Key_Down: (0, 1),
}


class Brain(QWidget):
    """Dragging or the arrow keys turn it, and send `turned`.

    Attributes
    ----------
    pixels
        (row, column, rgba) as last painted.
    """

    turned = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.mesh: Mesh | None = None
        self.azimuth, self.elevation, self.side = VIEWS["Left"]
        self.inflated, self.threshold = True, 3.0
        self.pixels: Array = np.zeros((1, 1, 4), np.uint8)
        self._scores: Array | None = None
        self._drawn: tuple[object, ...] = ()
        self._grip, self._opacity = QPointF(), 1.0
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumSize(140, 140)
        self.setCursor(Qt.CursorShape.OpenHandCursor)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setToolTip("Drag to turn")

    def show_map(self, values: Array | None, faded: bool = False) -> None:
        """(vertex,), which is divided by its standard deviation. None is the bare cortex."""
        spread = 0.0 if values is None else float(values.std(dtype=float))
        self._scores = values / spread if values is not None and spread > 0 else None
        self._drawn, self._opacity = (), FADED if faded else 1.0
        self.update()

    def face_peak(self) -> None:
        """Turn the map's peak to the front. For one on a medial wall, hide the other half."""
        if self.mesh is None or self._scores is None:
            return
        peak = int(np.abs(self._scores).argmax())
        points, normals = self.mesh.shape(True)
        side = int(self.mesh.hemisphere[peak])
        medial = (
            normals[peak, 0] * (1 - 2 * side) > 0.75 and abs(self.mesh.positions[peak, 0]) < 0.03
        )
        x, y, z = normals[peak] + (0 if medial else points[peak])
        self.azimuth, self.elevation = np.degrees(np.arctan2([x, z], [y, np.hypot(x, y)]))
        self.side = side if medial else None
        self.update()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._grip = event.position()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        moved, self._grip = event.position() - self._grip, event.position()
        self._turn(_DEGREES * moved.x(), _DEGREES * moved.y())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if arrow := _ARROWS.get(Qt.Key(event.key())):
            self._turn(_KEY_DEGREES * arrow[0], _KEY_DEGREES * arrow[1])
        else:
            super().keyPressEvent(event)

    def paintEvent(self, _: object) -> None:
        if self.mesh is None:
            return
        line = self.fontMetrics().height()
        side = max(16, min(self.width(), self.height() - line - 4))
        size = min(_LARGEST, round(side * self.devicePixelRatioF()))
        state = (size, self.azimuth, self.elevation, self.side, self.inflated, self.threshold)
        if state != self._drawn:
            self._drawn, self.pixels = state, self._colour(self.mesh, size)
        box = QRectF((self.width() - side) / 2, (self.height() - line - side) / 2, side, side)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.drawImage(
                box, QImage(self.pixels.data, size, size, QImage.Format.Format_RGBA8888)
            )
            painter.setPen(QColor(style.MUTED))
            self._paint_compass(painter, line)
            if self._scores is not None:
                self._paint_key(painter, line, float(np.abs(self._scores).max()))

    def _turn(self, right: float, down: float) -> None:
        self.azimuth += right
        self.elevation = float(np.clip(self.elevation + down, -90, 90))
        self.turned.emit()
        self.update()

    def _colour(self, mesh: Mesh, size: int) -> Array:
        scores = np.zeros(len(mesh)) if self._scores is None else self._scores
        axes = camera(self.azimuth, self.elevation)
        image = render(mesh, self.inflated, self.side, axes, scores, size)
        value, light, grey = np.moveaxis(image, 2, 0)
        pixels = np.empty((size, size, 4), np.uint8)
        pixels[..., :3] = np.minimum(255 * light * grey, 255).astype(np.uint8)[..., None]
        pixels[..., 3] = 255 * (light > 0)
        room = max(np.abs(scores).max() - self.threshold, 1e-9)
        for sign, ends in ((1, _WARM), (-1, _COOL)):
            over = sign * value > self.threshold
            share = ((sign * value[over] - self.threshold) / room).clip(0, 1)[:, None]
            colours = (1 - share) * style.rgba(ends[0])[:3] + share * style.rgba(ends[1])[:3]
            colours = np.minimum(colours * (0.4 + 0.6 * light[over, None]), 255)
            pixels[over, :3] = self._opacity * colours + (1 - self._opacity) * pixels[over, :3]
        return pixels

    def _paint_compass(self, painter: QPainter, line: int) -> None:
        centre, axes = QPointF(2 * line, 2 * line), camera(self.azimuth, self.elevation)
        for letters, (x, y, _) in zip(("RL", "AP", "SI"), axes.T, strict=True):
            if np.hypot(x, y) > 0.55:
                for letter, arm in zip(letters, (QPointF(x, -y), QPointF(-x, y)), strict=True):
                    painter.drawLine(centre, centre + arm * 0.7 * line)
                    box = QRectF(0, 0, line, line)
                    box.moveCenter(centre + arm / float(np.hypot(x, y)) * 1.3 * line)
                    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, letter)

    def _paint_key(self, painter: QPainter, line: int, peak: float) -> None:
        middle, top = self.width() / 2, self.height() - line
        words = QRectF(middle - 2.5 * line, top, 5 * line, line)
        painter.drawText(words, Qt.AlignmentFlag.AlignCenter, f"±{self.threshold:g} SD")
        for sign, ends in ((1, _WARM), (-1, _COOL)):
            near, far = middle + sign * 2.2 * line, middle + sign * 6 * line
            ramp = QLinearGradient(near, 0, far, 0)
            ramp.setStops([(0.0, QColor(ends[0])), (1.0, QColor(ends[1]))])
            painter.fillRect(
                QRectF(min(near, far), top + line / 4, abs(far - near), line / 2), ramp
            )
            words.moveCenter(QPointF(far + sign * 1.3 * line, words.center().y()))
            painter.drawText(words, Qt.AlignmentFlag.AlignCenter, f"{sign * peak:+.0f}")
