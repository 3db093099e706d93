"""Colours that stay apart with any colour vision, and text that is never read as markup."""

import html
from functools import cache

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QLabel

Colours = NDArray[np.uint8]

PAPER, INK, MUTED, FAINT = "#ffffff", "#1c2430", "#5f6b7a", "#e3e7ec"
# Okabe and Ito's palette.
BLUE, SKY, ORANGE, GREEN = "#0072b2", "#56b4e9", "#e69f00", "#009e73"
PURPLE, VERMILION, YELLOW = "#cc79a7", "#d55e00", "#f0e442"
ALARM = "#b04400"  # vermilion, dark enough for text
CATEGORIES = (BLUE, SKY, ORANGE, GREEN, PURPLE, INK, VERMILION, YELLOW)
SEQUENTIAL, DIVERGING = "viridis", "CET-D1A"  # the second runs from blue through white to red


def category(index: int) -> str:
    """The colour of a band, a cluster or a curve. After eight they repeat."""
    return CATEGORIES[index % len(CATEGORIES)]


def rgba(colour: str) -> Colours:
    """(4,)."""
    return np.array(QColor(colour).getRgb(), np.uint8)


@cache
def table(name: str = SEQUENTIAL) -> Colours:
    """(256, rgba): a colour map of pyqtgraph's, as `ImageItem.setLookupTable` takes it."""
    return pg.colormap.get(name).getLookupTable(nPts=256, alpha=True)


def plain(text: str) -> str:
    """Text for pyqtgraph's titles, axis labels and legends, which read HTML."""
    return html.escape(text)


def label(text: str = "", muted: bool = False) -> QLabel:
    """A label that shows its text as it is. A muted one is a note, and wraps."""
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    if muted:
        widget.setStyleSheet(f"color: {MUTED}")
        widget.setWordWrap(True)
    return widget
