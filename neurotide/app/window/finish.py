"""Stage 5: what was recorded, its report and its review."""

from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QPlainTextEdit

from neurotide.app.desk import Desk, Ended
from neurotide.app.window.page import Command, Page, row
from streamer.errors import NeurotideError


class FinishPage(Page):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk, "The last recording.")
        self.summary = QPlainTextEdit("Nothing has been recorded yet.", readOnly=True)
        self.report = self.button("Open report", desk.make_report)
        self.review = self.button("Review", desk.review)
        self.folder = self.button("Open folder", self._open_folder)
        self.command = Command("The command that ran")
        self.column.addWidget(self.summary, 2)
        self.column.addWidget(row(self.report, self.review, self.folder, even=True))
        self.column.addWidget(self.command, 1)

    def show_end(self, ended: Ended, counts: str) -> None:
        files = [path.name for path in (ended.recording, ended.results) if path.exists()]
        where = "\n".join([f"In {ended.recording.parent}:", *files]) if files else "No file."
        warnings = [f"Warning: {warning}" for warning in ended.warnings]
        self.summary.setPlainText(
            "\n\n".join(filter(None, [counts, where, ended.failure, *warnings]))
        )
        self.command.show_arguments(ended.ticket.arguments)

    def refresh(self) -> None:
        ended, writing = self.desk.ended, bool(self.desk.report)
        self.report.setText("Writing…" if writing else "Open report")
        self.report.setEnabled(bool(ended and ended.results.exists()) and not writing)
        self.review.setEnabled(bool(ended and ended.recording.exists()))
        self.folder.setEnabled(bool(ended))

    def _open_folder(self) -> None:
        if self.desk.ended:
            open_path(self.desk.ended.recording.parent)


def open_path(path: Path) -> None:
    if not QDesktopServices.openUrl(QUrl.fromLocalFile(path)):
        raise NeurotideError(f"No program was found to show {path}. Open it yourself.")
