"""A page for each variable, over a table of the latest events."""

from collections import deque
from collections.abc import Mapping

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QStackedWidget,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from sinks.display.events import RARE, Events, spacing
from sinks.display.means import is_mask, masked, unless
from sinks.display.plots import Display, displays
from sinks.display.words import in_words, readable, titled
from sinks.viewer import style
from sinks.viewer.panel import Panel
from sinks.viewer.panels.generic.figures import KINDS
from sinks.viewer.rolling import Rolling
from sinks.viewer.view import View
from streamer.chunk import Floats
from streamer.result import Array

_MOST_EVENTS = 100
_MOST_STACKED = 4  # single lines on one page
_MOST_CHOICES = 2000
_Row = tuple[float, Mapping[str, Array], int]  # its time, its message, and its place in that


class Page(QWidget):
    """The plots of some variables, with a chooser for each dimension that one of them lacks."""

    def __init__(self, shown: list[Display], view: View) -> None:
        super().__init__()
        self._view, self._display = view, shown[0]
        self.figures = [KINDS[plot.kind](one, plot, view) for one in shown for plot in one.plots]
        self.choosers: dict[int, QComboBox] = {}
        self._following: int | None = None
        top, layout = QHBoxLayout(), QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(top)
        for i, axis in enumerate(self._display.axes):
            lacking = any(i not in figure.plot.axes for figure in self.figures)
            if lacking and 1 < len(axis) <= _MOST_CHOICES:
                names = [f"{axis.name} {axis.label(at)}" for at in range(len(axis))]
                if follows := i == self._display.channel and axis.labels[0] in view.channels.labels:
                    names, self._following = ["The chosen channel"], i
                self.choosers[i] = _chooser([f"Mean over {axis.name}", *names], view)
                self.choosers[i].setCurrentIndex(int(follows))
                top.addWidget(self.choosers[i])
        top.addStretch()
        for figure in self.figures:
            layout.addWidget(figure, 3 if figure.plot.kind == "lines" else 4)

    def _chosen(self) -> dict[int, int]:
        chosen = {}
        for i, chooser in self.choosers.items():
            labels, at = self._display.axes[i].labels, chooser.currentIndex() - 1
            if at >= 0 and i == self._following:
                at = labels.index(self._view.channel) if self._view.channel in labels else -1
            if at >= 0:
                chosen[i] = at
        return chosen

    def draw(self, rows: Mapping[str, Rolling], about: Mapping[str, str]) -> None:
        chosen = self._chosen()
        for figure in self.figures:
            name = figure.display.name
            said = figure.display.reduction(figure.plot, chosen)
            if not len(rows[name]):
                said = ["waiting for the first result"]
            else:
                figure.draw(rows[name], chosen)
                if not figure.plot.over_time:
                    said.append("latest")
                if figure.values.size and not np.isfinite(figure.values).any():
                    said.append("no values")
            figure.caption.setText("  ·  ".join([titled(name, about[name]), *said]))


class GenericPanel(Panel):
    """`pages` are made when they are first chosen. `note` is told above them."""

    interval = 0.2
    note = ""

    def build(self) -> None:
        variables = self.schema.variables
        self._rows = {name: Rolling() for name, v in variables.items() if v.dtype != "str"}
        self._about = {name: v.about for name, v in variables.items()}
        self._facts: dict[str, str] = {}
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._events = Events(self.schema)
        self._times: deque[float] = deque(maxlen=50)
        # By whether rows come evenly, which the first ones do not tell.
        self._listed = {even: deque[_Row](maxlen=_MOST_EVENTS) for even in (False, True)}
        self._shown: list[list[Display]] = []
        self.pages: dict[int, Page] = {}
        self.variable, self._stack = _chooser([], self.view), QStackedWidget()
        self.notes = style.label(muted=True)
        self.table = QTableWidget(0, 1 + len(self._events.header))
        self.table.setHorizontalHeaderLabels(["seconds ago", *self._events.header])
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.table.horizontalHeader().setStretchLastSection(True)
        self.table.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        self.table.horizontalHeader().setDefaultSectionSize(130)
        self.table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.table.verticalHeader().hide()
        top, layout = QHBoxLayout(), QVBoxLayout(self)
        top.addWidget(self.variable)
        top.addWidget(self.notes, 1)
        top.addStretch()
        layout.setContentsMargins(8, 6, 2, 2)
        layout.addLayout(top)
        layout.addWidget(self._stack, 5)
        layout.addWidget(self.table, 2)
        self._plan()

    def _plan(self) -> None:
        """List the pages. Those of a standing variable wait for its shape."""
        self._shown, lines = [], list[Display]()
        for name, variable in self.schema.variables.items():
            if is_mask(self.schema, name) or (variable.standing and name not in self._shapes):
                continue
            for display in displays(name, self.schema, self.view.schema, self._shapes.get(name)):
                if len(display.plots) == 1 and not display.plots[0].axes:
                    if len(lines) in (0, _MOST_STACKED):
                        self._shown.append(lines := [])
                    lines.append(display)
                elif display.plots:
                    self._shown.append([display])
        while self.pages:
            self._stack.removeWidget(page := self.pages.popitem()[1])
            page.deleteLater()
        before = self.variable.currentText()
        self.variable.clear()
        for shown in self._shown:
            self.variable.addItem(", ".join(titled(one.name, one.kind) for one in shown))
        self.variable.setCurrentText(before)
        self.variable.setVisible(len(self._shown) > 1)
        self._stack.setVisible(bool(self._shown))

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        for name, variable in self.schema.variables.items():
            if name not in values:
                continue
            rows = values[name]
            if not variable.standing:
                if name in self._rows:
                    hide = "bad" in values and masked(self.schema, name)
                    self._rows[name].add(time, unless(rows, values["bad"]) if hide else rows)
            elif variable.dtype == "str" or rows.size <= 1:
                unit = readable(variable.unit)[1]
                self._facts[name] = f"{name}: {in_words(rows, variable.unit)} {unit}".strip()
            else:
                self._rows[name] = Rolling()
                self._rows[name].add(np.zeros(1), rows[None])
                if self._shapes.get(name) != rows.shape:
                    self._shapes[name] = rows.shape
                    self._plan()
        if len(time) and all(name in values for name in self._events.names):
            if self._times and time[-1] == self._times[-1] and not self._events.names:
                return  # the same rows again, with the variables for display
            self._times.extend(time[-50:].tolist())
            own = {name: values[name] for name in self._events.names}
            for even, listed in self._listed.items():
                found = self._events.rows(time, own, even)[-_MOST_EVENTS:]
                listed.extend((time[row], own, row) for row in found.tolist())

    def draw(self) -> None:
        if (at := self.variable.currentIndex()) >= 0:
            if at not in self.pages:
                self.pages[at] = Page(self._shown[at], self.view)
                self._stack.addWidget(self.pages[at])
            self._stack.setCurrentWidget(self.pages[at])
            self.pages[at].draw(self._rows, self._about)
        notes = [self.note, *self._facts.values()]
        if not (self._shown or self._times or self._facts):
            notes.append("Waiting for the first result")
        self.notes.setText("  ·  ".join(note[:300] for note in notes if note))
        self.notes.setVisible(any(notes))
        self._list()

    def _list(self) -> None:
        times = np.array(self._times)
        # The first rows of a curve look like events, until the next ones fail to come.
        known = len(times) > 2 or (len(times) > 0 and self.view.now - times[0] >= RARE)
        events = bool(self._events.texts or known) and self._events.wanted(times)
        self.table.setVisible(events)
        if events:
            listed = self._listed[spacing(times) > 0]
            self.table.setRowCount(len(listed))
            for line, (time, values, row) in enumerate(reversed(listed)):
                cells = [f"{self.view.now - time:.1f}", *self._events.cells(values, row)]
                for column, text in enumerate(cells):
                    self.table.setItem(line, column, QTableWidgetItem(text[:300]))


def _chooser(names: list[str], view: View) -> QComboBox:
    chooser = QComboBox()
    chooser.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    chooser.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
    chooser.setMaximumWidth(260)
    chooser.addItems(names)
    chooser.currentIndexChanged.connect(view.redraw)
    return chooser
