"""Choosing the channels of the traces."""

from fnmatch import fnmatchcase

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QVBoxLayout,
    QWidget,
)

from sinks.viewer import style
from sinks.viewer.channels import Channels
from streamer.result import Array

_Button = QDialogButtonBox.StandardButton


class Chooser(QDialog):
    """A list to tick. Typing ticks the channels that match. OK sends their indices on `chosen`."""

    chosen = Signal(object)

    def __init__(self, channels: Channels, picks: Array, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Channels")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._channels = channels
        self.words = QLineEdit(placeholderText="O1 Oz, P*, eeg")
        self.list = QListWidget()
        self._items = [
            QListWidgetItem(f"{label}   ({kind})", self.list)
            for label, kind in zip(channels.labels, channels.types, strict=True)
        ]
        buttons = QDialogButtonBox(_Button.Ok | _Button.Cancel)
        self.ok = buttons.button(_Button.Ok)
        for text, state in (("All", True), ("None", False)):
            button = buttons.addButton(text, QDialogButtonBox.ButtonRole.ResetRole)
            button.clicked.connect(lambda _=False, on=state: self._tick([on] * len(channels)))
        layout = QVBoxLayout(self)
        note = style.label(
            "Tick channels, or type names and types. * stands for any letters.", True
        )
        for widget in (note, self.words, self.list, buttons):
            layout.addWidget(widget)
        self._tick(np.isin(np.arange(len(channels)), picks).tolist())
        self.words.textChanged.connect(self._match)
        self.list.itemChanged.connect(self._check)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.resize(380, 560)

    def accept(self) -> None:
        if len(picks := self._picks()):
            self.chosen.emit(picks)
            super().accept()

    def _picks(self) -> Array:
        return np.flatnonzero([item.checkState() == Qt.CheckState.Checked for item in self._items])

    def _check(self) -> None:
        self.ok.setEnabled(len(self._picks()) > 0)

    def _tick(self, states: list[bool]) -> None:
        with QSignalBlocker(self.list):
            for item, state in zip(self._items, states, strict=True):
                item.setCheckState(Qt.CheckState.Checked if state else Qt.CheckState.Unchecked)
        self._check()

    def _match(self, text: str) -> None:
        # Names may hold spaces, so what stands between commas counts as well as each word.
        phrases = [phrase.strip() for phrase in text.casefold().split(",")]
        patterns = [*phrases, *" ".join(phrases).split()] if any(phrases) else ["*"]
        self._tick(
            [
                any(fnmatchcase(name.casefold(), pattern) for pattern in patterns for name in names)
                for names in zip(self._channels.labels, self._channels.types, strict=True)
            ]
        )
