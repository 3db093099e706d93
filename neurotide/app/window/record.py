"""Stage 4: names, the Record button, and markers from keys."""

from datetime import datetime
from functools import partial
from pathlib import Path

from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QFileDialog, QLineEdit, QWidget

from neurotide.app.desk import Desk
from neurotide.app.window.page import Command, Page, form, row
from sinks.viewer import style
from streamer.errors import NeurotideError, listed

_BIG = "QPushButton { font-size: 13pt; font-weight: bold; padding: 8px }"


class RecordPage(Page):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk, "Each recording gets a new run number, and replaces no file.")
        self.participant = self.line("participant", "a code, such as 01")
        self.task, self.folder = self.line("task"), self.line("folder")
        self.more = self.line("more", "of `neurotide run`, as --marker-delay 0.03")
        self.duration = self.line("duration", "when you press Stop")
        browse = partial(
            self.ask_path, "Recordings go to", QFileDialog.FileMode.Directory, self.folder.setText
        )
        self.names = form(
            ("Participant", self.participant),
            ("Session", self.line("session", "none")),
            ("Task", self.task),
            ("Folder", row(self.folder, self.button("Browse…", browse))),
            ("Stop after (s)", self.duration),
            ("More flags", self.more),
        )
        self.plan = style.label(muted=True)
        self.record, self.stop = self.button("Record", desk.record), self.button("Stop", self.end)
        buttons = row(self.record, self.stop, even=True)
        buttons.setStyleSheet(_BIG)
        self.marker, self.note = self.line("marker"), QLineEdit()
        self.marker.returnPressed.connect(self.setFocus)
        self.note.setPlaceholderText("N marks the instant; then type, and press Enter")
        self.note.returnPressed.connect(lambda: self.attempt(self._finish_note))
        self.marks = form(
            ("Marker", row(self.marker, self.button("Add (M)", self._mark_named))),
            ("Note", self.note),
            ("", style.label("The keys 1 to 9 add their digit.", muted=True)),
        )
        self.command = Command("The same from a terminal")
        for widget in (self.names, self.plan, buttons, self.marks):
            self.column.addWidget(widget)
        self.column.addWidget(self.command, 1)
        self._noting, self._shown = "", object()
        self.changed.connect(self.enter)

    def add_keys(self, window: QWidget) -> None:
        actions = {"M": self._mark_named, "N": self._begin_note}
        actions |= {digit: partial(self._mark, digit) for digit in "123456789"}
        for key, action in actions.items():
            shortcut = QShortcut(QKeySequence(key), window)
            shortcut.setAutoRepeat(False)
            shortcut.activated.connect(partial(self.attempt, action))

    def enter(self) -> None:
        self._shown = object()

    def refresh(self) -> None:
        desk, run = self.desk, self.desk.recording
        self.names.setEnabled(not desk.is_recording)
        self.record.setEnabled(not desk.is_recording)
        self.stop.setEnabled(desk.is_recording and not (run and run.stopping))
        self.marks.setEnabled(bool(run and not run.stopping))
        if run is self._shown:
            return
        self._shown = run
        try:
            ticket = run.ticket if run else desk.next_ticket()
        except NeurotideError as error:
            self.plan.setText(str(error))
            self.command.show_arguments([])
            return
        chosen, lines = self.set_up, [Path(ticket.recording).name]
        if not run:
            changed = ", changed" * (chosen.steps is not None)
            lines.append(
                f"{Path(chosen.source).name} through {Path(chosen.pipeline).name}{changed}"
            )
            if bads := chosen.corrected.bads:
                lines.append(f"Marked as bad: {listed(bads, 8)}")
        self.plan.setText("\n".join(lines))
        self.command.show_arguments(ticket.arguments)

    def end(self) -> None:
        try:
            self._finish_note()
        finally:
            self.desk.stop()

    def _finish_note(self) -> None:
        if text := self.note.text().strip():
            self._mark(f"{self._noting or 'note'}: {text}")
        self._noting = ""
        self.note.clear()
        self.setFocus()

    def _mark(self, label: str) -> None:
        if self.desk.recording:
            self.desk.recording.mark(label)

    def _mark_named(self) -> None:
        self._mark(self.set_up.marker or "mark")

    def _begin_note(self) -> None:
        """The instant is marked now, and the text follows under the same name."""
        if self.desk.recording:
            self._noting = f"note {datetime.now():%H:%M:%S}"
            self._mark(self._noting)
            self.note.setFocus()
