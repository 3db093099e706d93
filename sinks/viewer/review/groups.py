"""The list of groups: each one's mean waveform, its size, and how far it is judged."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, QSize, Qt
from PySide6.QtGui import QColor, QIcon, QPainter, QPen, QPixmap
from PySide6.QtWidgets import QListWidget, QListWidgetItem

from sinks.results.detections import Detections
from sinks.results.judgements import ACCEPTED, REJECTED, UNJUDGED, Judgements
from sinks.viewer import style
from sinks.viewer.review.marks import SIGNS
from streamer.channels.units import usual_unit
from streamer.result import Array

_PICTURE = QSize(104, 66)


class GroupList(QListWidget):
    """A row for each group, in the order of their numbers."""

    def __init__(self, detections: Detections) -> None:
        super().__init__()
        self.setIconSize(_PICTURE)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setStyleSheet(
            "QListWidget::item { padding: 3px } "
            f"QListWidget::item:selected {{ background: #dcecf7; color: {style.INK} }}"
        )
        self._titles: list[tuple[str, str]] = []
        if means := detections.means:
            for number, channel in enumerate(means.channel):
                shown, sensors = means.shown(number)
                stressed = sensors.index(means.sensors.index(channel))
                factor, unit = usual_unit(means.units[sensors[0]])
                size = f"{factor * float(np.ptp(shown[:, stressed])):,.0f} {unit}"
                self._titles.append((f"Group {number} · {channel}", size))
                self.addItem(QListWidgetItem(self._icon(shown, stressed), ""))

    def show_counts(self, judgements: Judgements) -> None:
        for number, (title, size) in enumerate(self._titles):
            verdicts = judgements.verdicts[judgements.detections.group == number]
            counts = np.bincount(verdicts, minlength=3)
            judged = "   ".join(f"{SIGNS[v]} {counts[v]:,}" for v in (ACCEPTED, REJECTED, UNJUDGED))
            self.item(number).setText(f"{title}\n{len(verdicts):,} events, {size}\n{judged}")

    def _icon(self, shown: Array, stressed: int) -> QIcon:
        """The channels on top of each other, negative up."""
        ratio, box = self.devicePixelRatioF(), QRectF(0, 0, _PICTURE.width(), _PICTURE.height())
        picture = QPixmap(_PICTURE * ratio)
        picture.setDevicePixelRatio(ratio)
        picture.fill(QColor("#f4f6f8"))
        x = np.linspace(0, box.width(), len(shown))
        y = 3 + (shown - shown.min()) / (np.ptp(shown) or 1.0) * (box.height() - 6)
        with QPainter(picture) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor("#aab3bf"), 0))
            for curve in y.T:
                painter.drawPath(pg.arrayToQPath(x, curve.astype(float)))
            painter.setPen(QPen(QColor(style.VERMILION), 1.6))
            painter.drawPath(pg.arrayToQPath(x, y[:, stressed].astype(float)))
        icon = QIcon(picture)
        icon.addPixmap(picture, QIcon.Mode.Selected)  # or it would be tinted
        return icon
