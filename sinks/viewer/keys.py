"""Keys to the colours of a plot."""

import re
from collections.abc import Sequence

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter
from PySide6.QtWidgets import QWidget

from sinks.viewer import style

_WIDTH = 84  # pixels; the same for both keys, so that stacked plots stay in line
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


class ColourBar(QWidget):
    """An upright colour scale with its caption. `below` pixels stay free, for a plot's axis."""

    def __init__(self, caption: str, colours: str = style.SEQUENTIAL, below: int = 8) -> None:
        super().__init__()
        self.setFixedWidth(_WIDTH)
        self.caption, self.low, self.high = caption, 0.0, 1.0
        self._pixels, self._below = style.table(colours)[::-1].copy(), below

    def show_range(self, low: float, high: float, caption: str | None = None) -> None:
        shown = (low, high, caption or self.caption)
        if shown != (self.low, self.high, self.caption):
            self.low, self.high, self.caption = shown
            self.update()

    def show_colours(self, colours: str) -> None:
        self._pixels = style.table(colours)[::-1].copy()
        self.update()

    def paintEvent(self, _: object) -> None:
        line = self.fontMetrics().height()
        bar = QRectF(6, line / 2, 12, self.height() - line / 2 - self._below)
        with QPainter(self) as painter:
            painter.drawImage(bar, QImage(self._pixels.data, 1, 256, QImage.Format.Format_RGBA8888))
            painter.setPen(QColor(style.INK))
            for share in (0, 0.5, 1):
                y = bar.bottom() - share * bar.height()
                value = self.low + share * (self.high - self.low)
                painter.drawText(QRectF(22, y - line / 2, 44, line), _LEFT, _brief(value))
            painter.translate(50, bar.center().y())
            painter.rotate(-90)
            area = QRectF(-self.height(), 0, 2 * self.height(), _WIDTH - 50)
            painter.drawText(area, Qt.AlignmentFlag.AlignCenter, self.caption)


def _brief(value: float) -> str:
    if "e" not in (text := f"{value:.3g}"):
        return text
    return f"{value:.0f}" if 1 < abs(value) < 1e5 else re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.2g}")


class Legend(QWidget):
    """A column of (name, colour)."""

    def __init__(self, entries: Sequence[tuple[str, str]]) -> None:
        super().__init__()
        self.setFixedWidth(_WIDTH)
        self._entries = entries

    def paintEvent(self, _: object) -> None:
        metrics = self.fontMetrics()
        line = min(metrics.height() + 4, max(10, self.height() // max(1, len(self._entries))))
        with QPainter(self) as painter:
            for row, (name, colour) in enumerate(self._entries):
                painter.setPen(QColor(style.MUTED))
                painter.setBrush(QColor(colour))
                painter.drawRect(QRectF(6, (row + 0.5) * line - 5, 11, 11))
                painter.setPen(QColor(style.INK))
                text = metrics.elidedText(name, Qt.TextElideMode.ElideRight, _WIDTH - 23)
                painter.drawText(QRectF(23, row * line, _WIDTH - 23, line), _LEFT, text)
