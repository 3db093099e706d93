"""The tool bar."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QComboBox, QToolBar

from sinks.viewer import style

SPANS = (1, 2, 5, 10, 20, 30)  # seconds


class Controls(QToolBar):
    """The buttons and their keys. The window gives them their meaning."""

    def __init__(self) -> None:
        super().__init__()
        self.setMovable(False)
        self.toggleViewAction().setVisible(False)
        self.setStyleSheet(
            "QToolBar { spacing: 4px; padding: 3px } QToolButton { padding: 3px 7px }"
        )
        self.pause = self._action("Pause", "Hold the picture; the pipeline goes on", "Space")
        self.pause.setCheckable(True)
        self.addSeparator()
        self.addWidget(style.label(" Scale"))
        self.smaller = self._action("−", "Smaller traces", "-")
        self.larger = self._action("+", "Larger traces", "+", "=")
        self.automatic = self._action("Auto", "Let the scale follow the signal", "A")
        self.automatic.setCheckable(True)
        self.addSeparator()
        self.span = self._list(" Span")
        self.span.addItems([f"{span} s" for span in SPANS])
        self.span.setCurrentIndex(SPANS.index(10))
        self.addSeparator()
        self.channel = self._list(" Channel")
        self.channel.setMinimumContentsLength(8)
        self.choose = self._action("Choose traces…", "Choose the channels of the traces", "C")
        self.addSeparator()
        self.save = self._action("Save picture…", "Save the window as PNG", "Ctrl+S")

    def _action(self, text: str, about: str, *keys: str) -> QAction:
        action = self.addAction(text)
        action.setIconText(text)
        action.setShortcuts([QKeySequence(key) for key in keys])
        action.setToolTip(f"{about} ({keys[0]})")
        return action

    def _list(self, text: str) -> QComboBox:
        box = QComboBox()
        box.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # after a click, keys stay shortcuts
        box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        box.setMinimumContentsLength(4)
        self.addWidget(style.label(text))
        self.addWidget(box)
        return box
