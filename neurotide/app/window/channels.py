"""Stage 2: what the source says of its channels, and the user's corrections."""

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QCheckBox, QHeaderView, QLineEdit, QTableWidget, QTableWidgetItem

from neurotide.app.desk import Desk
from neurotide.app.set_up import Corrected
from neurotide.app.window.page import Choice, Page, form, row
from sinks.viewer.channels import Channels
from streamer.channels.labels import BRAIN_TYPES, TYPES, tidy
from streamer.channels.units import to_si
from streamer.errors import NeurotideError

LABEL, TYPE, UNIT, BAD = range(4)
_SETTLE_MS = 700  # so that a row of corrections restarts the look once


class ChannelsPage(Page):
    def __init__(self, desk: Desk) -> None:
        super().__init__(
            desk,
            "Fit the cap until the map is green. Correct here what the source gets wrong. A unit "
            "that is left empty is the one that the source declares.",
        )
        self.table = QTableWidget(0, 4)
        self.table.setHorizontalHeaderLabels(["Label", "Type", "Sent in", "Bad"])
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.setEditTriggers(QTableWidget.EditTrigger.AllEditTriggers)
        self.table.itemChanged.connect(lambda item: self._edit(item.row(), item.column()))
        self.unit = QLineEdit(placeholderText="as declared; or uV, mV, 0.02235 uV")
        self.montage = QLineEdit(placeholderText="by the labels; or biosemi64, or a file")
        self.unit.editingFinished.connect(lambda: self.attempt(self._edit_all))
        self.montage.editingFinished.connect(lambda: self.attempt(self._edit_all))
        self.forget = self.button("Forget corrections", self._forget)
        self.again = self.button("Look again", lambda: desk.have_a_look(again=True))
        self.column.addWidget(self.table, 1)
        self.column.addWidget(form(("Unit of all", self.unit), ("Positions", self.montage)))
        self.column.addWidget(row(self.forget, self.again, even=True))
        self._labels: list[str] = []
        self._types: list[str] = []
        self._key = ""
        self._settle = QTimer(self, singleShot=True, interval=_SETTLE_MS)
        self._settle.timeout.connect(lambda: self.attempt(desk.have_a_look))

    def enter(self) -> None:
        if self._key != self.set_up.key:
            self._key, self._labels, self._types = self.set_up.key, [], []
            self._fill()
        for widget in (self.table, self.unit, self.montage, self.forget):
            widget.setEnabled(self.set_up.kind != "simulate")  # which is right as it is
        self.attempt(self.desk.have_a_look)

    def show_channels(self, channels: Channels) -> None:
        """As a look at the signal with all corrections so far has them."""
        fresh = (channels.labels, channels.types) != (self._labels, self._types)
        if fresh and not self._settle.isActive():
            self._key = self.set_up.key
            self._labels, self._types = list(channels.labels), list(channels.types)
            self._fill()

    def _fill(self) -> None:
        own, table = self.set_up.corrected, self.table
        self.unit.setText(own.units.get("", ""))
        self.montage.setText(own.montage)
        table.blockSignals(True)
        table.setRowCount(len(self._labels))
        for at, (label, kind) in enumerate(zip(self._labels, self._types, strict=True)):
            table.setItem(at, LABEL, QTableWidgetItem(label))
            table.setItem(at, UNIT, QTableWidgetItem(own.units.get(label, "")))
            table.setCellWidget(at, BAD, bad := QCheckBox())
            bad.setChecked(label in own.bads)
            bad.clicked.connect(lambda _, at=at: self._edit(at, BAD))
            table.setCellWidget(at, TYPE, types := Choice(frame=False))
            types.addItems(sorted({*TYPES, kind}))
            types.setCurrentText(kind)
            types.activated.connect(lambda _, at=at: self._edit(at, TYPE))
        table.blockSignals(False)

    def _edit(self, at: int, column: int) -> None:
        if self.attempt(lambda: self._correct(at, column)):
            self._apply()
        else:
            QTimer.singleShot(0, self, self._fill)

    def _correct(self, at: int, column: int) -> None:
        own, label, item = self.set_up.corrected, self._labels[at], self.table.item(at, column)
        if isinstance(cell := self.table.cellWidget(at, column), Choice):
            own.types[label] = self._types[at] = cell.currentText()
        elif isinstance(cell, QCheckBox):
            own.bads = [name for name in own.bads if name != label] + [label] * cell.isChecked()
        elif item and column == LABEL:
            self._rename(at, tidy(item.text().strip()))
        elif item and column == UNIT:
            _set_unit(own, label, item.text().strip())

    def _rename(self, at: int, new: str) -> None:
        own, old = self.set_up.corrected, self._labels[at]
        others = [label.casefold() for label in self._labels if label != old]
        if not new or "," in new or new.casefold() in others:
            raise NeurotideError("Give each channel a label of its own, with no comma in it.")
        if not own.labels:  # what a label had told of a type may be lost when it is tidied
            pairs = zip(self._labels, self._types, strict=True)
            own.types |= {k: kind for k, kind in pairs if kind not in BRAIN_TYPES and k != old}
        self._labels[at] = new
        own.labels = list(self._labels)
        own.bads = [new if name == old else name for name in own.bads]
        for table in (own.types, own.units):
            if old in table:
                table[new] = table.pop(old)

    def _edit_all(self) -> None:
        own = self.set_up.corrected
        before = own.flags()
        own.montage = self.montage.text().strip()
        _set_unit(own, "", self.unit.text().strip())
        if own.flags() != before:
            self._apply()

    def _forget(self) -> None:
        self.set_up.corrections[self.set_up.key] = Corrected()
        self._labels, self._types = [], []
        self._fill()
        self.changed.emit()
        self.desk.have_a_look(again=True)

    def _apply(self) -> None:
        self.changed.emit()
        self._settle.start()


def _set_unit(own: Corrected, label: str, unit: str) -> None:
    if unit and to_si(unit) is None:
        raise NeurotideError(
            f"'{unit}' is no unit. Give one such as uV, mV, V, fT or fT/cm, or for counts the "
            "size of one step, such as 0.02235 uV."
        )
    own.units = {key: text for key, text in (own.units | {label: unit}).items() if text}
