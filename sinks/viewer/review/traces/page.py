"""A page of traces, drawn as on paper: negative up, on a grid of seconds."""

import math
from dataclasses import dataclass, field

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPen, QWheelEvent
from PySide6.QtWidgets import QScrollBar, QWidget

from sinks.viewer import style
from sinks.viewer.review.marks import COLOURS, SIGNS, Marks, clock
from sinks.viewer.review.traces.montages import BESIDE, Trace
from sinks.viewer.review.traces.sensitivity import Sensitivity
from streamer.channels.positions import standard_positions
from streamer.chunk import Floats, Marker

LEFT, RIGHT = 86, 62  # pixels beside the traces
_TOP, _BOTTOM = 40, 22
_LEAST_ROW, _MOST_ROW = 20, 90
_BETWEEN_CHAINS, _ROOM = 0.45, 0.9  # rows
_BAR = 10.0  # mm
_SIDES = {-1: "#14508c", 0: style.INK, 1: "#8c2f14"}  # left, midline or unknown, right
_BESIDE = "#2f7a5a"
_Align = Qt.AlignmentFlag


@dataclass
class Sheet:
    """What is on the page. `values` is (trace, sample); `gaps` holds starts and ends."""

    start: float
    span: float
    traces: list[Trace]
    time: Floats
    values: Floats
    markers: list[Marker]
    gaps: list[tuple[float, float]]
    stressed: list[int] = field(default_factory=list)


class Page(QWidget):
    """A click sends its time on `clicked`; a double click its time and trace on `doubled`.

    Attributes
    ----------
    bar
        Scrolls through traces that do not fit. The owner places it.
    pointer
        Where the mouse is, while it is over the page.
    """

    clicked = Signal(float)
    doubled = Signal(float, int)
    turned = Signal(int)

    def __init__(self, sensitivity: Sensitivity, marks: Marks) -> None:
        super().__init__()
        self.sensitivity, self.marks = sensitivity, marks
        self.sheet = Sheet(0.0, 1.0, [], np.empty(0), np.empty((0, 0)), [], [])
        self.chosen: int | None = None
        self.pointer: QPointF | None = None
        self.bar = QScrollBar()
        self.bar.valueChanged.connect(lambda _: self.update())
        self._places, self._pitch, self._wheel = np.empty(0), float(_LEAST_ROW), 0
        self.setMouseTracking(True)
        self.setMinimumSize(420, 240)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    @property
    def area(self) -> QRectF:
        return QRectF(self.rect()).adjusted(LEFT, _TOP, -RIGHT, -_BOTTOM)

    @property
    def millimetre(self) -> float:
        """In pixels. Screens that misstate their size get the desktop's usual 96 to the inch."""
        stated = self.physicalDpiY()
        return (stated if 70 <= stated <= 170 else 96) / 25.4

    def show_sheet(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self._arrange()
        self.update()

    def reveal(self, row: int) -> None:
        """Scroll to a trace."""
        if not self.area.adjusted(0, 20, 0, -20).contains(self.area.left(), self.y_of(row)):
            self.bar.setValue(round(self._places[row] * self._pitch - self.area.height() / 2))

    def x_of(self, time: float) -> float:
        return LEFT + (time - self.sheet.start) / self.sheet.span * self.area.width()

    def y_of(self, row: int) -> float:
        return _TOP + self._places[row] * self._pitch - self.bar.value()

    def at(self, point: QPointF | None) -> tuple[float, int] | None:
        """The time and the nearest trace, for a point over the traces or their marks."""
        if point is None or not self.area.left() <= point.x() <= self.area.right():
            return None
        time = self.sheet.start + (point.x() - LEFT) / self.area.width() * self.sheet.span
        return time, min(range(len(self._places)), key=lambda row: abs(self.y_of(row) - point.y()))

    def resizeEvent(self, _: object) -> None:
        self._arrange()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.pointer = event.position()

    def leaveEvent(self, _: object) -> None:
        self.pointer = None

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.pointer = event.position()
        if place := self.at(event.position()):
            self.clicked.emit(place[0])

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if place := self.at(event.position()):
            self.doubled.emit(*place)

    def wheelEvent(self, event: QWheelEvent) -> None:
        """Through the traces if they do not fit; else, and sideways, through time."""
        turn = event.angleDelta()
        if self.bar.maximum() and abs(turn.y()) >= abs(turn.x()):
            self.bar.setValue(self.bar.value() - turn.y() // 2)
            return
        self._wheel -= turn.x() + turn.y()
        if steps := int(self._wheel / 120):
            self._wheel -= 120 * steps
            self.turned.emit(steps)

    def paintEvent(self, _: object) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(style.PAPER))
            self._paint_gaps(painter)
            self._paint_grid(painter)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._paint_markers(painter)
            self._paint_marks(painter)
            self._paint_traces(painter)
            self._paint_scale(painter)

    def _arrange(self) -> None:
        steps = [1 + _BETWEEN_CHAINS * trace.opens for trace in self.sheet.traces[1:]]
        self._places = _ROOM + np.cumsum([0.0, *steps])[: len(self.sheet.traces)]
        rows, height = self._places.max(initial=0) + _ROOM, self.area.height()
        self._pitch = float(np.clip(height / rows, _LEAST_ROW, _MOST_ROW))
        self.bar.setRange(0, max(0, round(rows * self._pitch - height)))
        self.bar.setPageStep(round(height))
        self.bar.setSingleStep(_LEAST_ROW)
        self.bar.setVisible(self.bar.maximum() > 0)

    def _paint_grid(self, painter: QPainter) -> None:
        area, sheet = self.area, self.sheet
        every = math.ceil(60 * sheet.span / area.width())  # seconds from label to label
        for fifth in range(
            math.ceil(5 * sheet.start), math.floor(5 * (sheet.start + sheet.span)) + 1
        ):
            x, (second, part) = round(self.x_of(fifth / 5)), divmod(fifth, 5)
            if not part or every == 1:
                painter.setPen(QColor("#f1f3f6" if part else "#c3cad3"))
                painter.drawLine(QLineF(x, area.top(), x, area.bottom()))
            if not part and second % every == 0:
                painter.setPen(QColor(style.MUTED))
                box = QRectF(x - 28, area.bottom(), 56, _BOTTOM)
                painter.drawText(box, _Align.AlignCenter, clock(second))

    def _paint_gaps(self, painter: QPainter) -> None:
        area = self.area
        for start, stop in self.sheet.gaps:
            left, right = max(self.x_of(start), area.left()), min(self.x_of(stop), area.right())
            box = QRectF(left, area.top(), max(right - left, 3), area.height())
            painter.fillRect(box, QColor(style.FAINT if box.width() > 12 else style.VERMILION))
            if box.width() > 90:
                painter.setPen(QColor(style.MUTED))
                painter.drawText(box, _Align.AlignCenter, "not recorded")

    def _paint_markers(self, painter: QPainter) -> None:
        places = [self.x_of(marker.time) for marker in self.sheet.markers]
        for marker, x, end in zip(
            self.sheet.markers, places, [*places[1:], self.width()], strict=False
        ):
            painter.setPen(QPen(QColor(style.SKY), 1, Qt.PenStyle.DashLine))
            painter.drawLine(QLineF(x, 2, x, self.area.bottom()))
            painter.setPen(QColor(style.BLUE))
            text = self.fontMetrics().elidedText(
                " ".join(marker.label.split()), Qt.TextElideMode.ElideRight, int(end - x - 6)
            )
            painter.drawText(QRectF(x + 4, 0, end - x, _TOP / 2), _Align.AlignVCenter, text)

    def _paint_marks(self, painter: QPainter) -> None:
        area, sheet = self.area, self.sheet
        half = max(3.0, 0.08 / sheet.span * area.width())
        for index in self.marks.between(sheet.start, sheet.start + sheet.span):
            x, verdict = self.x_of(self.marks.time[index]), self.marks.verdict[index]
            colour, chosen = QColor(COLOURS[verdict]), index == self.chosen
            flag = QRectF(x - 9, _TOP / 2, 18, _TOP / 2 - 2)
            painter.setPen(QPen(QColor(style.INK), 2) if chosen else Qt.PenStyle.NoPen)
            painter.setBrush(colour)
            painter.drawRoundedRect(flag, 3, 3)
            painter.setPen(QColor(style.PAPER))
            painter.drawText(flag, _Align.AlignCenter, SIGNS[verdict])
            colour.setAlpha(70 if chosen else 24)
            painter.fillRect(QRectF(x - half, area.top(), 2 * half, area.height()), colour)
        painter.setBrush(Qt.BrushStyle.NoBrush)

    def _paint_traces(self, painter: QPainter) -> None:
        area, sheet, font = self.area, self.sheet, painter.font()
        x = LEFT + (sheet.time - sheet.start) / sheet.span * area.width()
        for row, trace in enumerate(sheet.traces):
            y = self.y_of(row)
            if not area.top() <= y <= area.bottom():
                continue
            painter.setClipping(False)
            painter.setPen(_colour(trace))
            font.setBold(row in sheet.stressed)
            painter.setFont(font)
            name = painter.fontMetrics().elidedText(
                trace.name, Qt.TextElideMode.ElideMiddle, LEFT - 8
            )
            painter.drawText(
                QRectF(0, y - 10, LEFT - 6, 20), _Align.AlignRight | _Align.AlignVCenter, name
            )
            # The screen's y runs down, so negative is up.
            swing = sheet.values[row] / self.sensitivity.per_mm(trace.kind) * self.millimetre
            xs, ys = _thinned(x, y + swing.clip(-area.height(), area.height()), area.width())
            painter.setClipRect(area)
            painter.setPen(QPen(_colour(trace), 0))
            painter.drawPath(pg.arrayToQPath(xs, ys, connect="finite"))
        painter.setClipping(False)
        font.setBold(False)
        painter.setFont(font)

    def _paint_scale(self, painter: QPainter) -> None:
        """A bar in the margin for each type, beside its last trace in view if there is room."""
        area, height = self.area, _BAR * self.millimetre
        lasts = {
            trace.kind: y
            for row, trace in enumerate(self.sheet.traces)
            if area.top() <= (y := self.y_of(row)) <= area.bottom()
        }
        painter.setPen(QPen(QColor(style.INK), 2, c=Qt.PenCapStyle.FlatCap))
        x, floor = area.right() + 7, area.bottom()
        for kind, y in sorted(lasts.items(), key=lambda last: -last[1]):
            top = min(y - height / 2, floor - height)
            painter.drawLine(QLineF(x, top, x, top + height))
            text = self.sensitivity.describe(kind, _BAR).replace(" ", "\n")
            painter.drawText(QRectF(x + 5, top, RIGHT, height), _Align.AlignVCenter, text)
            floor = top - 8


def _colour(trace: Trace) -> QColor:
    if trace.kind in BESIDE:
        return QColor(_BESIDE)
    ends = [standard_positions().get(end) for end in trace.name.split("-")]
    sides = {0 if end is None or abs(end[0]) < 0.008 else int(np.sign(end[0])) for end in ends}
    return QColor(_SIDES[int(np.sign(sum(sides)))] if trace.kind == "eeg" else style.INK)


def _thinned(x: Floats, y: Floats, pixels: float) -> tuple[Floats, Floats]:
    """Where samples are many to a pixel, the least and the greatest of each column."""
    step = int(len(x) / pixels)
    if step < 3:
        return x, y
    columns = y[: len(y) // step * step].reshape(-1, step)
    ends = np.sort([columns.argmin(axis=1), columns.argmax(axis=1)], axis=0).T
    kept = (ends + step * np.arange(len(columns))[:, None]).ravel()
    return x[kept], y[kept]
