"""The review's tool bars and keys."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QComboBox, QLabel, QToolBar, QWidget

from sinks.viewer import style
from sinks.viewer.review.traces.filters import Filters

_SPANS = (2, 5, 10, 15, 20, 30)  # seconds
_HIGHPASS = (0, 0.1, 0.3, 0.5, 1, 1.6, 3, 5, 10)
_LOWPASS = (0, 15, 30, 35, 50, 70, 100, 200, 500)
_NOTCH = (0, 50, 60)

# The name, the keys, and the button's text if it has one.
_ACTIONS = (
    ("previous", "P", "◀ Previous"), ("next", "N", "Next ▶"), ("unjudged", "U", "Next unjudged"),
    ("accept", "A", "✓ Accept"), ("reject", "R", "✗ Reject"), ("clear", "C Del Backspace", "Clear"),
    ("accept group", "Shift+A", "✓ Group"), ("reject group", "Shift+R", "✗ Group"),
    ("clear group", "Shift+C", "Clear group"), ("undo", "Z Ctrl+Z", "Undo"),
    ("previous in group", "Shift+P", ""), ("next in group", "Shift+N", ""), ("next group", "G", ""),
    ("add", "E Ins", ""), ("montage", "M", ""), ("larger", "Up + =", ""), ("smaller", "Down -", ""),
    ("back", "Left PgUp", ""), ("forward", "Right PgDown Space", ""),
    ("second back", "Shift+Left", ""), ("second forward", "Shift+Right", ""),
    ("first", "Home", ""), ("last", "End", ""),
)  # fmt: skip
_NOT_HELD = (
    "accept",
    "reject",
    "clear",
    "undo",
    "add",
)  # a key that is held must not go on judging
_HELP = (
    ("← →", "page; Shift: 1 s"),
    ("↑ ↓", "sensitivity"),
    ("M", "montage"),
    ("N  P", "next, previous event"),
    ("U  G", "next unjudged, group"),
    ("A  R  C", "accept, reject, clear"),
    ("Shift", "A R C N P for the group"),
    ("E", "add at the mouse"),
    ("", "(or double-click)"),
    ("Z", "undo"),
)


class Controls:
    """`display` and `judging` are tool bars. The window gives `actions` their meaning."""

    def __init__(self, window: QWidget, montages: Sequence[str], rate: float, scalp: bool) -> None:
        self.display, self.judging = _bar(), _bar()
        self.actions: dict[str, QAction] = {}
        for name, keys, text in _ACTIONS:
            action = self.actions[name] = QAction(text, window)
            action.setShortcuts([QKeySequence(key) for key in keys.split()])
            action.setToolTip(f"{name.capitalize()} ({keys.split()[0]})")
            action.setAutoRepeat(not name.startswith(_NOT_HELD))
            window.addAction(action)
            if name in ("accept", "accept group", "undo"):
                self.judging.addSeparator()
            if text:
                self.judging.addAction(action)
        self.montage = self._list("Montage", dict.fromkeys(montages, 0))
        self.display.addWidget(style.label("  Sensitivity"))
        self.sensitivity = style.label()
        self.sensitivity.setMinimumWidth(84)
        self.sensitivity.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.actions["smaller"].setIconText("−")
        self.actions["larger"].setIconText("+")
        self.display.addAction(self.actions["smaller"])
        self.display.addWidget(self.sensitivity)
        self.display.addAction(self.actions["larger"])
        self.highpass = self._frequencies("High-pass", _HIGHPASS, rate, 1)
        self.lowpass = self._frequencies("Low-pass", _LOWPASS, rate, 70 if scalp else 0)
        self.notch = self._frequencies("Notch", _NOTCH, rate, 0)
        self.span = self._list("Page", {f"{span} s": span for span in _SPANS}, 10)

    @property
    def filters(self) -> Filters:
        return Filters(*(box.currentData() for box in (self.highpass, self.lowpass, self.notch)))

    def _frequencies(
        self, title: str, values: Sequence[float], rate: float, first: float
    ) -> QComboBox:
        possible = {f"{hz:g} Hz" if hz else "off": hz for hz in values if hz < rate / 2}
        return self._list(title, possible, first)

    def _list(self, title: str, items: dict[str, float], first: float = 0) -> QComboBox:
        box = QComboBox()
        box.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # keys stay the window's
        for text, value in items.items():
            box.addItem(text, value)
        box.setCurrentIndex(max(0, box.findData(first)))
        self.display.addWidget(style.label(f"  {title}"))
        self.display.addWidget(box)
        return box


def key_list() -> QLabel:
    rows = "".join(
        f"<tr><td><b>{keys}</b>&nbsp;&nbsp;</td><td>{what}</td></tr>" for keys, what in _HELP
    )
    label = QLabel(f"<table>{rows}</table>")
    label.setStyleSheet(f"color: {style.MUTED}")
    return label


def _bar() -> QToolBar:
    bar = QToolBar(movable=False)
    bar.toggleViewAction().setVisible(False)
    bar.setStyleSheet("QToolBar { spacing: 3px; padding: 2px } QToolButton { padding: 3px 7px }")
    return bar
