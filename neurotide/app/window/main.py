"""The stages on the left, and the viewer of whatever runs on the right."""

from time import monotonic
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import (
    QMessageBox,
    QPushButton,
    QSplitter,
    QStackedWidget,
    QTabBar,
    QVBoxLayout,
    QWidget,
)

from neurotide.app.desk import Desk
from neurotide.app.job import Job
from neurotide.app.window.channels import ChannelsPage
from neurotide.app.window.finish import FinishPage, open_path
from neurotide.app.window.page import Page, row
from neurotide.app.window.pipeline import PipelinePage
from neurotide.app.window.record import RecordPage
from neurotide.app.window.source import SourcePage
from neurotide.app.window.vitals import Vitals, in_words
from sinks.viewer import style

if TYPE_CHECKING:
    from sinks.viewer.window.main import Window

STAGES = ("Source", "Signal", "Pipeline", "Record", "Finish")
_SIZE, _LEFT, _TICK_MS = (1440, 860), 410, 100
_SAVE_EVERY = 1.0  # seconds
_IDLE = "The signal will show here.\n\nResearch software, not a medical device."


class AppWindow(QWidget):
    """`viewer` is None until something runs."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.desk = desk
        self.viewer: Window | None = None
        self.source, self.channels = SourcePage(desk), ChannelsPage(desk)
        self.pipeline, self.record = PipelinePage(desk), RecordPage(desk)
        self.finish, self.vitals = FinishPage(desk), Vitals()
        self._pages = (self.source, self.channels, self.pipeline, self.record, self.finish)
        self._viewed: Job | None = None
        self._ended, self._saved = desk.ended, 0.0
        self._may_close = self._close_when_done = False
        self._lay_out()
        self.record.add_keys(self)
        self.timer = QTimer(self, interval=_TICK_MS)
        self.timer.timeout.connect(self.tick)
        self.timer.start()
        if desk.recording or (desk.set_up.source and desk.set_up.participant):
            self.go_to(self.record)
        self.record.setFocus()

    @property
    def page(self) -> Page:
        return self._pages[self.stages.currentIndex()]

    def go_to(self, page: Page) -> None:
        self.stages.setCurrentIndex(self._pages.index(page))

    def tick(self) -> None:
        desk, page = self.desk, self.page
        page.attempt(self._tend)
        self._follow(desk.recording or desk.look)
        feed = self.viewer.feed if self.viewer else None
        status = feed.status if feed and self._viewed and self._viewed.ticket.recording else {}
        if desk.ended is not self._ended:
            self._show_end()
        self._learn_channels()
        self.vitals.follow(desk, status, monotonic() - feed.heard if feed else 0.0)
        for at in range(3):
            self.stages.setTabEnabled(at, not desk.is_recording)
        self.page.refresh()
        self.next.setVisible(self.page is not self.record)
        self.next.setText("Record another" if self.page is self.finish else "Next")
        self.trouble.setText(desk.trouble[:600])
        self.trouble.setVisible(bool(desk.trouble))

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.desk.is_recording and not self._may_close:
            event.ignore()
            self._ask_before_closing()
            return
        self.timer.stop()
        self.page.attempt(self.desk.save)
        self.source.stop_watching()
        if self.viewer:
            self.viewer.close()

    def _lay_out(self) -> None:
        self.stages, self._stack = QTabBar(), QStackedWidget()
        self.stages.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.stages.setUsesScrollButtons(False)
        for number, (name, page) in enumerate(zip(STAGES, self._pages, strict=True), start=1):
            self.stages.addTab(f"{number} {name}")
            self._stack.addWidget(page)
            page.changed.connect(lambda: setattr(self.desk, "trouble", ""))
        self.stages.currentChanged.connect(self._enter)
        self.next = QPushButton("Next")
        self.next.clicked.connect(self._go_on)
        left = QWidget()
        column = QVBoxLayout(left)
        column.setContentsMargins(6, 6, 0, 0)
        for widget in (self.stages, self._stack, row(QWidget(), self.next)):
            column.addWidget(widget)
        self._screen, idle = QStackedWidget(), style.label(_IDLE, muted=True)
        idle.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._screen.addWidget(idle)
        splitter = QSplitter(childrenCollapsible=False)
        splitter.addWidget(left)
        splitter.addWidget(self._screen)
        splitter.setStretchFactor(1, 1)
        splitter.setSizes([_LEFT, _SIZE[0] - _LEFT])
        self.trouble = style.label()
        self.trouble.setWordWrap(True)
        self.trouble.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.trouble.setStyleSheet(f"color: white; background: {style.ALARM}; padding: 6px")
        self.trouble.hide()
        whole = QVBoxLayout(self)
        whole.setContentsMargins(0, 0, 0, 0)
        whole.setSpacing(0)
        for widget in (splitter, self.trouble, self.vitals):
            whole.addWidget(widget, widget is splitter)
        self.setWindowTitle("neurotide")
        self.resize(*_SIZE)

    def _go_on(self) -> None:
        if self.page is self.finish:
            self.go_to(self.record)
        elif self.page.attempt(self.desk.set_up.source_flags):
            self.stages.setCurrentIndex(self.stages.currentIndex() + 1)

    def _enter(self) -> None:
        page, desk = self.page, self.desk
        self._stack.setCurrentWidget(page)
        if page is not self.source:
            self.source.stop_watching()
        if page is self.record and desk.set_up.source and not (desk.look or desk.waiting):
            page.attempt(desk.have_a_look)
        page.enter()
        page.refresh()

    def _tend(self) -> None:
        if report := self.desk.tend():
            open_path(report)
        if monotonic() - self._saved > _SAVE_EVERY:
            self._saved = monotonic()
            self.desk.save()

    def _follow(self, job: Job | None) -> None:
        """The picture of a run that has ended stays until the next one."""
        if job is None or job is self._viewed or not self.isVisible():
            return
        from sinks.viewer.window.main import Window

        if self.viewer:
            self.viewer.close()
            self.viewer.deleteLater()
        address = job.ticket.address.replace("0.0.0.0", "127.0.0.1")
        self._viewed, self.viewer = job, Window(address, "Connecting to the source…")
        self._screen.setCurrentIndex(self._screen.addWidget(self.viewer))

    def _learn_channels(self) -> None:
        look, chosen = self.desk.look, self.desk.set_up
        if not (look and look is self._viewed and self.viewer and self.viewer.view):
            return
        if self.desk.is_current(look):
            channels = self.viewer.view.channels
            self.channels.show_channels(channels)
            if {"mag", "grad", "meg"} & set(channels.types) and chosen.key not in chosen.meg:
                chosen.meg.append(chosen.key)
                self.record.enter()

    def _show_end(self) -> None:
        self._ended = ended = self.desk.ended
        if ended is None:
            return
        status: dict[str, Any] = {}
        if self.viewer and self._viewed and self._viewed.ticket is ended.ticket:
            self.viewer.feed.read()
            status = self.viewer.feed.status
        self.finish.show_end(ended, in_words(status))
        if ended.recording.exists():  # or else it was refused, and the user wants to try again
            self.go_to(self.finish)
        if self._close_when_done and not ended.failure:
            self.close()
        self._close_when_done = False

    def _ask_before_closing(self) -> None:
        if self.findChildren(QMessageBox):
            return
        box, roles = QMessageBox(self), QMessageBox.ButtonRole
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        box.setWindowTitle("neurotide")
        box.setText("A recording is running.")
        box.setInformativeText("It can go on without this window. A new window finds it again.")
        box.addButton("Stop and close", roles.DestructiveRole).clicked.connect(self._stop_and_close)
        box.addButton("Close, and go on recording", roles.AcceptRole).clicked.connect(self._leave)
        box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
        box.open()

    def _stop_and_close(self) -> None:
        self._close_when_done = self.page.attempt(self.record.end)
        if not self.desk.is_recording:
            self._leave()

    def _leave(self) -> None:
        self._may_close = True
        QTimer.singleShot(0, self, self.close)
