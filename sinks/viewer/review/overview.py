"""The whole recording as a strip, with its events and the page's place."""

import numpy as np
from PySide6.QtCore import QLineF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPen
from PySide6.QtWidgets import QWidget

from sinks.results.judgements import ACCEPTED, ADDED, REJECTED, UNJUDGED
from sinks.viewer import style
from sinks.viewer.review.marks import COLOURS, Marks, clock
from sinks.viewer.review.traces.page import LEFT, RIGHT

_COLUMN, _AXIS = 3, 16  # pixels
_TICKS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400)  # seconds


class Overview(QWidget):
    """Bars count the events by verdict. A click or a drag sends its time on `picked`."""

    picked = Signal(float)

    def __init__(
        self, duration: float, marks: Marks, markers: list[float], gaps: list[tuple[float, float]]
    ) -> None:
        super().__init__()
        self.marks, self.page = marks, (0.0, 0.0)
        self._duration, self._markers, self._gaps = duration, np.array(markers), gaps
        self.setFixedHeight(58)
        self.setCursor(Qt.CursorShape.PointingHandCursor)

    @property
    def area(self) -> QRectF:
        return QRectF(self.rect()).adjusted(LEFT, 3, -RIGHT, -_AXIS)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.picked.emit((event.position().x() - LEFT) / self.area.width() * self._duration)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)

    def paintEvent(self, _: object) -> None:
        area = self.area
        scale = area.width() / self._duration

        def stretch(start: float, stop: float) -> QRectF:
            width = max(2.0, scale * (min(stop, self._duration) - start))
            return QRectF(LEFT + scale * start, area.top(), width, area.height())

        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(style.PAPER))
            painter.fillRect(area, QColor("#f4f6f8"))
            for gap in self._gaps:
                painter.fillRect(stretch(*gap), QColor("#d3d9e0"))
            painter.setPen(QColor(style.SKY))
            for x in np.unique(np.round(LEFT + scale * self._markers)).tolist():
                painter.drawLine(QLineF(x, area.top(), x, area.top() + 4))
            self._paint_counts(painter)
            painter.setPen(QPen(QColor(style.BLUE), 2))
            painter.drawRect(stretch(*self.page))
            painter.setPen(QColor(style.MUTED))
            middle = Qt.AlignmentFlag.AlignCenter
            painter.drawText(QRectF(0, area.top(), LEFT, area.height()), middle, "Events")
            every = next((tick for tick in _TICKS if tick * scale > 70), _TICKS[-1])
            for time in np.arange(0, self._duration - 20 / scale, every).tolist():
                box = QRectF(LEFT + scale * time - 35, area.bottom(), 70, _AXIS)
                painter.drawText(box, middle, clock(time))

    def _paint_counts(self, painter: QPainter) -> None:
        area, marks = self.area, self.marks
        edges = np.linspace(0, self._duration, int(area.width() // _COLUMN) + 1)
        order = (ACCEPTED, ADDED, UNJUDGED, REJECTED)
        counts = np.array([np.histogram(marks.time[marks.verdict == v], edges)[0] for v in order])
        totals = counts.sum(axis=0)
        # A lone event stays visible beside a run of them.
        heights = (
            counts / totals.clip(1) * (area.height() - 6) * np.sqrt(totals / max(totals.max(), 2))
        )
        tops, width = area.bottom() - heights.cumsum(axis=0), area.width() / len(totals)
        for kind, column in np.argwhere(counts).tolist():
            bar = QRectF(LEFT + column * width, tops[kind, column], width, heights[kind, column])
            painter.fillRect(bar, QColor(COLOURS[order[kind]]))
