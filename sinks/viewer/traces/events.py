"""Markers and gaps, drawn over the traces."""

import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QColor, QPainter, QPen

from sinks.viewer import style
from sinks.viewer.view import View

LANES, LANE = 2, 15  # lines of labels above the traces, and the pixels of each
_WIDEST = 220  # pixels of a label


class Events(pg.GraphicsObject):
    """Paints in pixels, so that text keeps its size. `rows` maps a shown channel to its y."""

    def __init__(self, view: View) -> None:
        super().__init__()
        self.rows: dict[str, int] = {}
        self._view = view

    def boundingRect(self) -> QRectF:
        return self.viewRect() or QRectF()

    def viewRangeChanged(self) -> None:
        self.prepareGeometryChange()

    def paint(self, painter: QPainter, *_: object) -> None:
        view, to_pixels = self._view, painter.transform()
        box = to_pixels.mapRect(self.boundingRect())
        start = view.now - view.span
        painter.resetTransform()

        def x_of(time: float) -> float:
            return box.left() + box.width() * min(max((time - start) / view.span, 0), 1)

        if len(self.rows) == 1:  # no second row shows the scale
            bar = to_pixels.mapRect(QRectF(0, -0.5, 0, 1))
            painter.fillRect(QRectF(box.left() + 8, bar.top(), 3, bar.height()), QColor(style.INK))
        labels = []
        for hole in view.holes:
            if hole.stop >= start and hole.start <= view.now:
                left, right = x_of(hole.start), x_of(hole.stop)
                area = QRectF(left, box.top(), max(2, right - left), box.height())
                colour = QColor(style.VERMILION)
                colour.setAlpha(90)
                painter.fillRect(area, QBrush(colour, Qt.BrushStyle.BDiagPattern))
                painter.fillRect(QRectF(left, box.top(), 1, box.height()), colour)
                labels.append((left, hole.label, style.VERMILION))
        drawn = set()
        for mark in view.marks:
            if start <= mark.time <= view.now:
                x, name = round(x_of(mark.time)), mark.colour or style.GREEN
                if (x, mark.channel) in drawn:
                    continue
                drawn.add((x, mark.channel))
                line = QColor(name)
                if mark.channel:
                    line.setAlpha(90)  # or it would hide the spike that it marks
                painter.setPen(QPen(line, 1))
                painter.drawLine(QLineF(x, box.top(), x, box.bottom()))
                if mark.channel in self.rows:
                    painter.setPen(QPen(QColor(name), 2))
                    y = to_pixels.map(QPointF(0, self.rows[mark.channel])).y()
                    painter.drawEllipse(QPointF(x, y), 8, 8)
                labels.append((x, mark.label, name))
        _write(painter, box, sorted(labels))


def _write(painter: QPainter, box: QRectF, labels: list[tuple[float, str, str]]) -> None:
    """Each label goes into the first lane with room; with none, its line stands alone."""
    ends, metrics = [-1.0] * LANES, painter.fontMetrics()
    for x, label, colour in labels:
        lane = next((lane for lane, end in enumerate(ends) if end <= x), None)
        if lane is not None:
            text = metrics.elidedText(" ".join(label.split()), Qt.TextElideMode.ElideRight, _WIDEST)
            area = QRectF(x + 1, box.top() + lane * LANE, metrics.horizontalAdvance(text) + 6, LANE)
            painter.fillRect(area, QColor(style.PAPER))
            painter.setPen(QColor(colour).darker(130))
            painter.drawText(area, Qt.AlignmentFlag.AlignCenter, text)
            ends[lane] = area.right()
