"""What the pages share."""

from collections.abc import Callable

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QFontDatabase, QGuiApplication, QWheelEvent
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QPlainTextEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from neurotide.app.desk import Desk
from neurotide.app.set_up import as_typed
from sinks.viewer import style
from streamer.errors import NeurotideError


class Page(QWidget):
    """One stage. `changed` is sent when the set-up has changed."""

    changed = Signal()

    def __init__(self, desk: Desk, about: str) -> None:
        super().__init__()
        self.desk, self.set_up = desk, desk.set_up
        self.column = QVBoxLayout(self)
        self.column.addWidget(style.label(about, muted=True))

    def enter(self) -> None:
        """It has come to the front."""

    def refresh(self) -> None:
        """Called often while it is in front."""

    def attempt(self, action: Callable[[], object]) -> bool:
        """What is refused is shown in the window."""
        try:
            action()
        except NeurotideError as error:
            self.desk.trouble = str(error)
            return False
        return True

    def button(self, text: str, action: Callable[[], object]) -> QPushButton:
        button = QPushButton(text)
        button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        button.pressed.connect(self.setFocus)  # which ends the typing in a field
        button.clicked.connect(lambda: self.attempt(action))
        return button

    def line(self, name: str, hint: str = "") -> QLineEdit:
        """For a text of the set-up."""
        line = QLineEdit(getattr(self.set_up, name), placeholderText=hint)
        line.textChanged.connect(lambda text: self._set(name, text.strip()))
        return line

    def tick_box(self, name: str, text: str) -> QCheckBox:
        box = QCheckBox(text)
        box.setChecked(getattr(self.set_up, name))
        box.toggled.connect(lambda on: self._set(name, on))
        return box

    def ask_path(
        self, title: str, mode: QFileDialog.FileMode, then: Callable[[str], object], kind: str = ""
    ) -> None:
        dialog = QFileDialog(self, title, "", f"*.{kind}" if kind else "")
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setFileMode(mode)
        if mode == QFileDialog.FileMode.AnyFile:
            dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
            dialog.setDefaultSuffix(kind)
        dialog.fileSelected.connect(lambda path: self.attempt(lambda: then(path)))
        dialog.open()

    def _set(self, name: str, value: object) -> None:
        setattr(self.set_up, name, value)
        self.changed.emit()


class Choice(QComboBox):
    """Scrolling past it changes nothing."""

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Command(QWidget):
    """A command to copy."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.text = QPlainTextEdit(readOnly=True)
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.text.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.text.setMinimumHeight(3 * self.fontMetrics().lineSpacing())
        self.copy = QPushButton("Copy")
        self.copy.clicked.connect(
            lambda: QGuiApplication.clipboard().setText(self.text.toPlainText())
        )
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(row(style.label(title, muted=True), self.copy))
        column.addWidget(self.text, 1)

    def show_arguments(self, arguments: list[str]) -> None:
        self.text.setPlainText(as_typed(arguments) if arguments else "")
        self.copy.setEnabled(bool(arguments))


def row(first: QWidget, *others: QWidget, even: bool = False) -> QWidget:
    """The first takes the spare room, unless they are `even`."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in (first, *others):
        layout.addWidget(widget, even or widget is first)
    return holder


def form(*rows: tuple[str, QWidget]) -> QWidget:
    holder = QWidget()
    layout = QFormLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for name, widget in rows:
        layout.addRow(name, widget)
    return holder
