"""Stage 1: where the signal and the markers come from."""

from typing import cast

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QButtonGroup,
    QFileDialog,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QRadioButton,
)

from neurotide.app.desk import Desk
from neurotide.app.set_up import Kind
from neurotide.app.sight import Sight
from neurotide.app.window.page import Page, form, row
from sinks.viewer import style

_KINDS = {"stream": "Stream", "device": "Board", "file": "File", "simulate": "Simulation"}
_WORDS, _ABSENT = Qt.ItemDataRole.UserRole, "not in sight"
_NOTES = {
    "stream": "The list keeps itself up to date. To add an amplifier, start its LSL program.",
    "device": "No board was tried as hardware. `synthetic` needs none.",
    "file": "It is played in real time, with its own markers.",
    "simulate": "A simulated subject, for practice.",
}


class SourcePage(Page):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk, "Where does the signal come from?")
        self._sight: Sight | None = None
        self._boards: dict[str, str] = {}  # what each needs
        self._listed: object = None
        self.kinds, group = {}, QButtonGroup(self)
        for kind, text in _KINDS.items():
            self.kinds[kind] = button = QRadioButton(text, self)
            group.addButton(button)
            button.setChecked(kind == self.set_up.kind)
            button.clicked.connect(lambda _=False, kind=kind: self._choose_kind(cast(Kind, kind)))
        self.choices, self.markers = QListWidget(), QListWidget()
        self.choices.itemSelectionChanged.connect(self._choose_listed)
        self.markers.itemChanged.connect(self._choose_marker)
        self.file = QLineEdit(self.set_up.sources.get("file", ""), placeholderText="A recording")
        self.file.textChanged.connect(lambda text: self._choose(text.strip()))
        browse = self.button(
            "Browse…",
            lambda: self.ask_path("Play", QFileDialog.FileMode.ExistingFile, self.file.setText),
        )
        self._file_row, self.note = row(self.file, browse), style.label(muted=True)
        self.port = self.line("serial_port", "COM3 or /dev/ttyUSB0")
        self._ports = form(
            ("Serial port", self.port),
            ("MAC address", self.line("mac_address")),
            ("IP address", self.line("ip_address")),
            ("Options", self.line("board_options", "ip_port=6789 timeout=15")),
            ("Commands", self.line("board_commands", "sent at the start, apart by spaces")),
        )
        network = self.tick_box("network", "Look on the lab's network, not only on this machine")
        network.toggled.connect(self.stop_watching)
        self.column.addWidget(row(*self.kinds.values(), even=True))
        self.column.addWidget(self.choices, 3)
        for widget in (self._file_row, self.note, self._ports, style.label("Marker streams")):
            self.column.addWidget(widget)
        self.column.addWidget(self.markers, 1)
        self.column.addWidget(self.tick_box("record_all", "Record all other streams in sight too"))
        self.column.addWidget(network)
        for box in (self.choices, self.markers):
            box.setMinimumHeight(3 * self.fontMetrics().lineSpacing())

    def enter(self) -> None:
        self._listed = None

    def stop_watching(self) -> None:
        if self._sight:
            self._sight.close()
        self._sight = None

    def refresh(self) -> None:
        self._sight = sight = self._sight or Sight(self.set_up.network)
        if sight.failure:
            self.desk.trouble, sight.failure = sight.failure, ""
        kind, streams = self.set_up.kind, sight.streams or []
        if (kind, streams) == self._listed:
            return
        self._listed = kind, streams
        self.choices.setVisible(kind != "file")
        self._file_row.setVisible(kind == "file")
        self._ports.setVisible(kind == "device")
        offered = {own.words: own.about for own in streams if own.is_signal}
        if kind != "stream":
            offered = {}
            self.attempt(lambda: offered.update(self._offer(kind)))
        _fill(self.choices, offered, [self.set_up.source] * bool(self.set_up.source), False)
        # A board, a file and a simulation bring their own markers.
        events = [s for s in streams if not (s.is_signal or (s.is_ours and kind != "stream"))]
        _fill(self.markers, {own.words: own.about for own in events}, self.set_up.markers, True)
        self._explain()

    def _offer(self, kind: Kind) -> dict[str, str]:
        if kind == "device":
            from sim.devices.boards import boards

            self._boards = {name: board.needs for name, board in boards().items()}
            return dict.fromkeys(sorted(self._boards), "")
        if kind == "simulate":
            from sim import scenarios

            return dict.fromkeys(scenarios.names(), "")
        return {}

    def _explain(self) -> None:
        needs = self._boards.get(self.set_up.source) if self.set_up.kind == "device" else None
        for flag, words in (("serial-port", "serial port"), ("board-option", "option")):
            needs = needs and needs.replace(f"--{flag}", f"the {words}")
        for flag in ("mac", "ip"):
            needs = needs and needs.replace(f"--{flag}-address", f"the {flag.upper()} address")
        self.note.setText(f"It needs {needs}." if needs else _NOTES[self.set_up.kind])

    def _choose_kind(self, kind: Kind) -> None:
        self.set_up.kind = kind
        self.changed.emit()
        self.refresh()

    def _choose_listed(self) -> None:
        for item in self.choices.selectedItems():
            self._choose(item.data(_WORDS))

    def _choose(self, source: str) -> None:
        self.set_up.sources[self.set_up.kind] = source
        self._explain()
        self.changed.emit()

    def _choose_marker(self, item: QListWidgetItem) -> None:
        others = [words for words in self.set_up.markers if words != item.data(_WORDS)]
        ticked = item.checkState() == Qt.CheckState.Checked
        self.set_up.markers = others + [item.data(_WORDS)] * ticked
        self.changed.emit()


def _fill(box: QListWidget, offered: dict[str, str], chosen: list[str], ticks: bool) -> None:
    """What was chosen stays listed while it is away."""
    box.blockSignals(True)
    box.clear()
    for words, about in (offered | {w: _ABSENT for w in chosen if w not in offered}).items():
        item = QListWidgetItem(f"{words}  ({about})" if about else words, box)
        item.setData(_WORDS, words)
        if ticks:
            item.setCheckState(Qt.CheckState(2 * (words in chosen)))
        elif words in chosen:
            box.setCurrentItem(item)
    box.blockSignals(False)
