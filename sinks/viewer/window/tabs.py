"""The panels of one run, a tab each."""

from collections.abc import Callable, Mapping
from functools import partial
from time import monotonic

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QTabWidget, QWidget

from sinks.viewer import style
from sinks.viewer.panel import Panel
from sinks.viewer.panels import panels_for
from sinks.viewer.panels.generic.panel import GenericPanel
from sinks.viewer.view import View
from streamer.chunk import Floats
from streamer.errors import log
from streamer.result import Array, Schema


class Tabs(QTabWidget):
    """Feeds every panel, draws the one that shows, and keeps a panel's error to its own tab."""

    def __init__(self, steps: Mapping[str, Schema], view: View) -> None:
        super().__init__()
        self.setDocumentMode(True)
        self.failures: list[Exception] = []
        self.panels = panels_for(steps, view)
        self._view = view
        self._due, self._changes, self._stale = 0.0, -1, True
        for panel in list(self.panels):
            self.addTab(panel, ", ".join(panel.steps))
            self._guard(panel, panel.build)
        # A published filter comes before the method that the user came to see.
        if own := [panel for panel in self.panels if not isinstance(panel, GenericPanel)]:
            self.setCurrentWidget(own[0])
        self.currentChanged.connect(view.redraw)

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        self._stale = True
        for panel in [panel for panel in self.panels if step in panel.steps]:
            self._guard(panel, partial(panel.receive, step, time, values))

    def draw(self) -> None:
        panel, now = self.currentWidget(), monotonic()
        changed = self._changes != self._view.changes
        if isinstance(panel, Panel) and (changed or (self._stale and now >= self._due)):
            self._due, self._changes, self._stale = now + panel.interval, self._view.changes, False
            self._guard(panel, panel.draw)

    def _guard(self, panel: Panel, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            text = f"The panel of '{panel.name}' stopped. {type(error).__name__}: {error}"
            log.error("%s", text)
            log.debug("Where it failed:", exc_info=error)
            self.failures.append(error)
            self.panels.remove(panel)
            text += "\nThe pipeline is not affected."
            if isinstance(panel, GenericPanel) or len(panel.steps) > 1:
                note = style.label(text, muted=True)
                note.setAlignment(Qt.AlignmentFlag.AlignCenter)
                self._replace(panel, note)
            else:  # perhaps a user's own step, under the name of one of ours
                heir = GenericPanel(panel.steps, self._view)
                heir.note = text
                self.panels.append(heir)
                self._replace(panel, heir)
                self._guard(heir, heir.build)

    def _replace(self, panel: Panel, heir: QWidget) -> None:
        place, current = self.indexOf(panel), self.currentIndex()
        self.insertTab(place, heir, self.tabText(place))
        self.removeTab(place + 1)
        self.setCurrentIndex(current)
