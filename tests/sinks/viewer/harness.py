"""The window, offscreen, on a real publisher.

with viewing("bands", raw) as rig:
    rig.play(5.0)                  # or play() for the rest of the recording
    panel = rig.panel("bands")     # brings its tab to the front, and draws it
    rig.screenshot(tmp_path / "bands.png")
"""

import math
from contextlib import contextmanager

from PySide6.QtCore import QEvent

from neurotide.pipeline import load
from sim.info import describe
from sinks.viewer.launch import application
from sinks.viewer.window.main import Window
from sinks.zeromq.address import ANY_FREE_PORT
from sinks.zeromq.publisher import Publisher
from streamer.chunk import Chunk, Marker
from streamer.engine.core import Engine
from tests.support import wait_until


class Rig:
    """Runs a pipeline in the test's thread, so times are seconds from the first sample."""

    def __init__(self, window, publisher):
        self.window, self.publisher = window, publisher
        self._reports = 0

    def begin(self, pipeline, raw):
        """Start a pipeline, or another one."""
        self.raw, self.at = raw, 0
        self._data = raw.get_data().T.copy()
        self.engine = Engine(
            load(pipeline),
            describe(raw.info, "test"),
            [self.publisher],
            recording=lambda: iter([Chunk(self._data, 0)]),
        )
        wait_until(lambda: self.publisher.tend() or self.publisher.wants_signal())
        self.settle()

    def play(self, seconds=math.inf, chunk=0.2):
        """Send more of the recording, with its annotations as markers, and show it."""
        rate, notes = self.raw.info["sfreq"], self.raw.annotations
        stop = round(min(len(self._data), self.at + seconds * rate))
        onsets = notes.onset - self.raw.first_time
        while self.at < stop:
            start, self.at = self.at, min(stop, self.at + math.ceil(chunk * rate))
            self.engine.feed(Chunk(self._data[start : self.at], start))
            due = (start <= onsets * rate) & (onsets * rate < self.at)
            if due.any():
                self.engine.feed(list(map(Marker, onsets[due], notes.description[due])))
            self.window.feed.read()
        self.settle()

    def settle(self, **status):
        """Report this status, and wait until the window has drawn all that was sent."""
        self._reports += 1
        self.publisher.report({"state": "running", "report": self._reports, **status})

        def arrived():  # with no drawing: a scale that was fitted to a part would stay
            self.window.feed.read()
            return self.window.feed.status.get("report") == self._reports

        wait_until(arrived)
        self.draw()

    def draw(self):
        """Draw now. What a panel raised is raised here."""
        application().processEvents()
        if self.window.view:
            self.window.view.redraw()
        self.window.tick()
        application().processEvents()
        if self.window.tabs and self.window.tabs.failures:
            raise self.window.tabs.failures.pop()

    def panel(self, step):
        """The panel that follows this step, in front."""
        panel = next(panel for panel in self.window.tabs.panels if step in panel.steps)
        self.window.tabs.setCurrentWidget(panel)
        self.draw()
        return panel

    def screenshot(self, path):
        self.draw()
        assert self.window.grab().save(str(path))


@contextmanager
def viewing(pipeline=None, raw=None):
    """A `Rig`, with a preset or a list of steps begun on an `mne.io.Raw` if they are given."""
    app, publisher = application(), Publisher(ANY_FREE_PORT)
    window = Window(publisher.address)
    try:
        window.timer.stop()
        window.show()
        rig = Rig(window, publisher)
        if raw is not None:
            rig.begin(pipeline, raw)
        yield rig
    finally:
        window.close()
        window.deleteLater()
        app.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        publisher.close()
