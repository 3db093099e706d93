"""The window: traces on the left, and a tab for each method."""

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QMainWindow, QSplitter

from sinks.receiver import Delivery
from sinks.viewer import plots, style
from sinks.viewer.feed import Feed
from sinks.viewer.tabs import Tabs
from sinks.viewer.view import View
from sinks.wire import VIEW
from streamer.sink import SIGNAL


class Window(QMainWindow):
    """Shows the pipeline at `address`. `view` and `tabs` are None until it is heard."""

    def __init__(self, address: str) -> None:
        super().__init__()
        self.feed = Feed(address)
        self.view: View | None = None
        self.tabs: Tabs | None = None
        self._run = None
        self.setCentralWidget(style.label(f"Waiting for a pipeline at {self.feed.address}"))
        self.resize(1440, 860)
        self.timer = QTimer(self)
        self.timer.timeout.connect(self.tick)
        self.timer.start(25)

    def tick(self) -> None:
        """Read what has come, and draw."""
        self.feed.read()
        if not self.feed.status:
            return
        if self.feed.status["run"] != self._run:
            self._run = self.feed.status["run"]
            outputs = self.feed.outputs()
            self.view = View(outputs[SIGNAL])
            steps = {k: v for k, v in outputs.items() if "use" in v.attrs and "/" not in k}
            self.tabs = Tabs(steps, self.view)
            splitter = QSplitter()
            splitter.addWidget(plots.plot(plots.TIME))
            splitter.addWidget(self.tabs)
            splitter.setSizes([620, 820])
            self.setCentralWidget(splitter)
        for delivery in self.feed.release():
            self._take(delivery)
        if self.tabs:
            self.tabs.draw()

    def closeEvent(self, _: QCloseEvent) -> None:
        self.timer.stop()
        self.feed.close()

    def _take(self, delivery: Delivery) -> None:
        assert self.view and self.tabs
        values = dict(delivery.arrays)
        time = values.pop("time")
        if delivery.topic == SIGNAL and len(time):
            data = np.where(values["bad"], np.nan, values["data"].clip(-1e30, 1e30))
            self.view.signal.add(time, data.astype(np.float32))
            self.view.now = float(time[-1])
        self.tabs.receive(delivery.topic.removeprefix(VIEW), time, values)
