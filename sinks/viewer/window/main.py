"""The window: traces on the left, and a tab for each step."""

from datetime import datetime
from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QCloseEvent, QPixmap
from PySide6.QtWidgets import QFileDialog, QMainWindow, QSplitter

from sinks.viewer import style
from sinks.viewer.traces.chooser import Chooser
from sinks.viewer.traces.plot import Traces
from sinks.viewer.view import View
from sinks.viewer.window.controls import SPANS, Controls
from sinks.viewer.window.feed import Feed
from sinks.viewer.window.status import StatusBar
from sinks.viewer.window.tabs import Tabs
from sinks.wire import VIEW
from streamer.result import Array
from streamer.sink import SIGNAL

_FRAME_MS = 25
_BEFORE_RESULTS = {
    "starting": "The pipeline is looking for its stream, and setting up its steps.\n\n"
    "The first time, kernels and head models take a while.",
    "stopped": "The pipeline has stopped before it gave results.",
}
_SIZE = (1440, 860)
# What a message raises when it is in the wire format, but is not what its topic should carry.
_NONSENSE = (ArithmeticError, LookupError, TypeError, ValueError)


class Window(QMainWindow):
    """Shows the pipeline at `address`. `view`, `traces` and `tabs` are None until one is heard."""

    def __init__(self, address: str, waiting_text: str = "") -> None:
        super().__init__()
        self.feed = Feed(address)
        self.view: View | None = None
        self.traces: Traces | None = None
        self.tabs: Tabs | None = None
        self.controls, self.status = Controls(), StatusBar()
        self.addToolBar(self.controls)
        self.setStatusBar(self.status)
        self.setWindowTitle(f"neurotide: {self.feed.address}")
        self._waiting = waiting = style.label(
            waiting_text
            or f"Waiting for a pipeline at {self.feed.address}\n\n"
            "Start one with:  neurotide run PIPELINE --stream NAME\n"
            "If it publishes elsewhere:  neurotide view ADDRESS"
        )
        waiting.setStyleSheet("font-size: 13pt")
        waiting.setWordWrap(True)
        waiting.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setCentralWidget(waiting)
        self.resize(*_SIZE)
        self._run: object = None
        self._changes = -1
        self._connect()
        self.timer = QTimer(self, timerType=Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(self.tick)
        self.timer.start(_FRAME_MS)

    def tick(self) -> None:
        """Read all that has come, and draw once. So a window that was held up returns to now."""
        self.feed.read()
        paused = self.controls.pause.isChecked()
        fresh = not paused and self._take()
        self.status.follow(self.feed, paused)
        if self._run is None and (text := _BEFORE_RESULTS.get(str(self.feed.status.get("state")))):
            self._waiting.setText(text)
        if self.view and self.traces and self.tabs:
            if changed := self._changes != self.view.changes:
                self._changes = self.view.changes
                self.controls.channel.setCurrentText(self.view.channel)
                self.controls.automatic.setChecked(self.traces.scales.automatic)
            if fresh or changed:
                self.traces.draw()
            self.tabs.draw()

    def closeEvent(self, _: QCloseEvent) -> None:
        self.timer.stop()
        self.feed.close()

    def _take(self) -> bool:
        """Hand out the messages that wait. Whether there were any."""
        status, fresh = self.feed.status, False
        if status and status.get("run") != self._run and SIGNAL in self.feed.outputs():
            self._run = status.get("run")
            try:
                self._build()
            except _NONSENSE as error:
                self.feed.reject(f"The pipeline's outputs make no sense ({error!r}).")
                self.view = None
        if status and status.get("run") == self._run and self.view and self.tabs:
            for delivery in self.feed.release():
                fresh, values = True, dict(delivery.arrays)
                try:
                    self.view.receive(delivery)
                except _NONSENSE as error:
                    self.feed.reject(f"A message on '{delivery.topic}' makes no sense ({error!r}).")
                self.tabs.receive(delivery.topic.removeprefix(VIEW), values.pop("time"), values)
        return fresh

    def _build(self) -> None:
        """Set the window up for a new run, and keep the choices that still apply."""
        outputs = self.feed.outputs()
        view = View(outputs[SIGNAL])
        view.span = SPANS[self.controls.span.currentIndex()]
        traces = Traces(view)
        if self.view and self.traces:
            if self.view.channel in view.channels.labels:
                view.channel = self.view.channel
            if self.view.channels == view.channels:
                traces.picks, traces.scales = self.traces.picks, self.traces.scales
        tabs = Tabs({k: v for k, v in outputs.items() if "use" in v.attrs and "/" not in k}, view)
        splitter = QSplitter()
        splitter.addWidget(traces)
        splitter.addWidget(tabs)
        splitter.setSizes([4400, 5600])
        tabs.setVisible(tabs.count() > 0)
        self.view, self.traces, self.tabs, self._changes = view, traces, tabs, -1
        for chooser in self.findChildren(Chooser):
            chooser.close()
        self.setCentralWidget(splitter)
        self.setWindowTitle(f"neurotide: {self.feed.status.get('source')} at {self.feed.address}")
        self.controls.channel.clear()
        self.controls.channel.addItems(view.channels.labels)
        self.controls.setEnabled(True)

    def _connect(self) -> None:
        controls = self.controls
        controls.setEnabled(False)
        controls.larger.triggered.connect(lambda: self._zoom(1))
        controls.smaller.triggered.connect(lambda: self._zoom(-1))
        controls.automatic.triggered.connect(self._follow_signal)
        controls.span.currentIndexChanged.connect(self._set_span)
        controls.channel.textActivated.connect(self._choose_channel)
        controls.choose.triggered.connect(self._ask_for_channels)
        controls.save.triggered.connect(self._ask_for_file)

    def _zoom(self, steps: int) -> None:
        if self.traces:
            self.traces.scales.zoom(steps)
            self.traces.view.redraw()

    def _follow_signal(self, automatic: bool) -> None:
        if self.traces:
            self.traces.scales.automatic = automatic
            self.traces.view.redraw()

    def _set_span(self, index: int) -> None:
        if self.view:
            self.view.span = SPANS[index]
            self.view.redraw()

    def _choose_channel(self, label: str) -> None:
        if self.view:
            self.view.choose(label)

    def _ask_for_channels(self) -> None:
        if self.traces:
            chooser = Chooser(self.traces.view.channels, self.traces.picks, self)
            chooser.chosen.connect(self._show_channels)
            chooser.open()

    def _show_channels(self, picks: Array) -> None:
        if self.traces:
            self.traces.picks = picks
            self.traces.view.redraw()

    def _ask_for_file(self) -> None:
        picture = self.grab()  # as it was when the user asked
        dialog = QFileDialog(self, "Save picture", str(Path.cwd()), "PNG pictures (*.png)")
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("png")
        dialog.selectFile(f"neurotide-{datetime.now():%Y%m%d-%H%M%S}.png")
        dialog.fileSelected.connect(lambda path: self.save(picture, path))
        dialog.open()

    def save(self, picture: QPixmap, path: str) -> None:
        """Write a picture, and say in the status bar how that went."""
        if picture.save(path, "PNG"):
            self.status.notify(f"Saved {path}")
        else:
            self.status.notify(f"Not saved: {path} cannot be written. Choose another folder.")
