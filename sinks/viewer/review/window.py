"""The review window: what each key does."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QGridLayout, QMainWindow, QSizePolicy, QVBoxLayout, QWidget

from sinks.results.judgements import NAMES, UNJUDGED, Judgements, Verb
from sinks.viewer import style
from sinks.viewer.review.controls import Controls, key_list
from sinks.viewer.review.field import FieldMap
from sinks.viewer.review.groups import GroupList
from sinks.viewer.review.marks import Mark, Marks, clock
from sinks.viewer.review.overview import Overview
from sinks.viewer.review.traces.montages import BESIDE, Montage, montages
from sinks.viewer.review.traces.page import LEFT, Page, Sheet
from sinks.viewer.review.traces.paper import Paper, Source
from sinks.viewer.review.traces.sensitivity import Sensitivity
from streamer.channels import size_warnings
from streamer.chunk import Mask
from streamer.errors import NeurotideError, log

_SNAP = 0.04  # seconds within which an added event moves to a peak, or is an event that is there
_PICK = 0.015  # of the page: how near a click must be to choose an event
_MARGIN = 0.08  # of the page: an event that is nearer to its edge is brought to the middle
_PAST = {"accept": "Accepted", "reject": "Rejected", "clear": "Cleared"}


class ReviewWindow(QMainWindow):
    """Only an event on the page can be `chosen`, so none is judged unseen but with its group."""

    def __init__(self, source: Source, judgements: Judgements, name: str) -> None:
        super().__init__()
        signal, found = source.description, judgements.detections
        self.judgements, self.marks, self.paper = judgements, Marks(judgements), Paper(source)
        self.montages, self.start = montages(signal), 0.0
        self.chosen: Mark | None = None
        self._columns = {label: i for i, label in enumerate(signal.labels)}
        self._gaps = [
            (g.start / signal.rate, (g.start + g.lost) / signal.rate) for g in source.gaps
        ]
        self._marked = np.array([marker.time for marker in source.markers])
        self._shown: tuple[Any, ...] = ()
        self.setWindowTitle(f"{name} · {judgements.results.name} · neurotide review")
        scalp = not {"seeg", "ecog", "dbs"} & set(signal.types)
        self.controls = Controls(self, [m.name for m in self.montages], signal.rate, scalp)
        self.sensitivity = Sensitivity(dict(zip(signal.types, signal.units, strict=True)))
        self.page = Page(self.sensitivity, self.marks)
        self.overview = Overview(self.paper.duration, self.marks, self._marked.tolist(), self._gaps)
        self.groups, self.field = GroupList(found), FieldMap(self.paper)
        self.about, self.message, self.tally = style.label(), style.label(), style.label()
        self._lay_out()
        for channel, _ in Counter(found.channel).most_common(1):
            self._show_type_of(channel)
        self._connect()
        self._do(self._begin)

    @property
    def span(self) -> float:
        return self.controls.span.currentData()

    @property
    def montage(self) -> Montage:
        return self.montages[self.controls.montage.currentIndex()]

    def closeEvent(self, _: object) -> None:
        self._timer.stop()

    def _lay_out(self) -> None:
        self.addToolBar(self.controls.display)
        self.addToolBarBreak()
        self.addToolBar(self.controls.judging)
        for label in (self.about, self.message):  # a long text must not widen the window
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.about.setContentsMargins(LEFT, 4, 0, 2)
        side = QWidget()
        side.setFixedWidth(270)
        column = QVBoxLayout(side)
        column.setContentsMargins(8, 4, 6, 4)
        if self.field.possible:
            column.addWidget(self.field)
        if self.groups.count():
            column.addWidget(self.groups, 1)
        else:
            why = "No events are alike enough to make a group."
            if self.judgements.detections.means is None:
                why = "These results hold no groups. Analyse the recording again to get them."
            column.addWidget(style.label(why, muted=True), 1)
        column.addWidget(key_list())
        self.setCentralWidget(middle := QWidget())
        grid = QGridLayout(middle)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(0)
        grid.addWidget(self.about, 0, 0)
        grid.addWidget(self.page, 1, 0)
        grid.addWidget(self.page.bar, 1, 1)
        grid.addWidget(self.overview, 2, 0)
        grid.addWidget(side, 0, 2, 3, 1)
        grid.setRowStretch(1, 1)
        grid.setColumnStretch(0, 1)
        self.statusBar().addWidget(self.message, 1)
        self.statusBar().addPermanentWidget(self.tally)
        self.resize(1500, 920)
        self.page.setFocus()

    def _connect(self) -> None:
        controls = self.controls
        meanings: dict[str, Callable[[], object]] = {
            "unjudged": self._next_unjudged,
            "next group": self._next_group,
            "add": self._add_at_pointer,
            "undo": self._undo,
            "montage": lambda: controls.montage.setCurrentIndex(
                (controls.montage.currentIndex() + 1) % len(self.montages)
            ),
            "larger": partial(self._zoom, 1),
            "smaller": partial(self._zoom, -1),
            "back": lambda: self._go(self.start - self.span),
            "forward": lambda: self._go(self.start + self.span),
            "second back": lambda: self._go(self.start - 1),
            "second forward": lambda: self._go(self.start + 1),
            "first": partial(self._go, 0.0),
            "last": partial(self._go, self.paper.duration),
        }
        for name, way in (("next", 1), ("previous", -1)):
            meanings[name] = partial(self._step, way)
            meanings[f"{name} in group"] = partial(self._step_in_group, way)
        verbs: tuple[Verb, ...] = ("accept", "reject", "clear")
        for verb in verbs:
            meanings[verb] = partial(self._judge, verb)
            meanings[f"{verb} group"] = partial(self._judge_group, verb)
        for name, action in controls.actions.items():
            action.triggered.connect(lambda _=False, work=meanings[name]: self._do(work))
        controls.montage.currentIndexChanged.connect(lambda _: self._do(self._reveal))
        for box in (controls.highpass, controls.lowpass, controls.notch):
            box.currentIndexChanged.connect(lambda _: self._do(lambda: None))
        controls.span.currentIndexChanged.connect(lambda _: self._do(self._respan))
        self.page.clicked.connect(lambda time: self._do(self._pick, time))
        self.page.doubled.connect(lambda time, row: self._do(self._add, time, row))
        self.page.turned.connect(lambda steps: self._do(self._go, self.start + steps))
        self.overview.picked.connect(lambda time: self._do(self._go, time - self.span / 2))
        self.groups.clicked.connect(lambda item: self._do(self._visit_group, item.row()))
        self._timer = QTimer(self, interval=500)
        self._timer.timeout.connect(self._follow)
        self._timer.start()

    def _do(self, work: Callable[..., object], *arguments: object) -> None:
        """Every action: do it, show the outcome, and say what it returns or why it failed."""
        said, colour = None, style.INK
        for part in (partial(work, *arguments), self._show):
            try:
                said = part() or said
            except NeurotideError as error:
                log.error("%s", error)
                said, colour = str(error), style.ALARM
        self._say(said if isinstance(said, str) else "", colour)

    def _say(self, text: str, colour: str) -> None:
        self.message.setStyleSheet(f"color: {colour}")
        self.message.setText(text)
        self.message.setToolTip(style.plain(text))

    def _follow(self) -> None:
        """Another window may judge the same results."""
        try:
            if self.judgements.refresh():
                self._do(lambda: "Another window has changed the judgements.")
        except NeurotideError as error:
            self._say(str(error), style.ALARM)

    def _begin(self) -> str:
        self._show()
        source = self.paper.source
        if (first := self.marks.following(-1, 1, self.marks.verdict == UNJUDGED)) is not None:
            self._visit(first)
        for low, high in source.stretches()[:1]:
            data = source.read(low, min(high, low + round(size_warnings.SECONDS * self.paper.rate)))
            for doubt in size_warnings.doubts(
                source.description, np.nan_to_num(data, False, 0, 0, 0)
            ):
                raise NeurotideError(doubt)
        return "" if len(self.marks) else "The detector found no event. Double-click to add one."

    # What is shown.

    def _show(self) -> None:
        self.marks = self.page.marks = self.overview.marks = Marks(self.judgements)
        self.overview.page = (self.start, self.start + self.span)
        self.tally.setText(self.judgements.summary())
        self.groups.show_counts(self.judgements)
        if self.chosen and not self.start <= self.chosen.time < self.start + self.span:
            self.chosen = None
        index = self.page.chosen = self.marks.index(self.chosen)
        group = -1 if index is None else int(self.marks.group[index])
        self.groups.setCurrentRow(group)
        self.about.setText(self._describe(index))
        self.overview.update()
        self.page.update()
        self._turn_page()
        channel = "" if index is None else self.marks.channel(index)
        self.page.sheet.stressed = self._rows_of(channel)
        self.field.show_at(None if index is None else self.marks.time[index], channel)
        kind = self.montage.traces[0].kind
        self.controls.sensitivity.setText(f"{self.sensitivity.describe(kind)}/mm")

    def _turn_page(self) -> None:
        start, stop, montage = self.start, self.start + self.span, self.montage
        if (wanted := (start, self.span, montage, self.controls.filters)) == self._shown:
            return
        near = np.flatnonzero((self._marked >= start) & (self._marked < stop))
        markers = [self.paper.source.markers[i] for i in near.tolist()]
        gaps = [gap for gap in self._gaps if gap[0] < stop and gap[1] >= start]
        blank = np.empty(0), np.empty((len(montage.traces), 0))
        sheet = Sheet(start, self.span, montage.traces, *blank, markers, gaps)
        self._shown = ()
        self.page.show_sheet(sheet)  # if reading fails, the last page's traces must not stay
        sheet.time, sheet.values = self.paper.traces(*wanted)
        self.sensitivity.fit(montage.traces, sheet.values)
        self._shown = wanted

    def _describe(self, index: int | None) -> str:
        if index is None:
            return "No event is chosen"
        (time, row), group = self.marks[index], self.marks.group[index]
        parts = [f"Event {index + 1:,} of {len(self.marks):,}", clock(time, 2)]
        parts.append(self.marks.channel(index))
        if row >= 0:
            parts.append(f"score {self.judgements.detections.score[row]:.3g}")
            parts.append(f"group {group}" if group >= 0 else "no group")
        return "  ·  ".join([*parts, NAMES[self.marks.verdict[index]]])

    def _rows_of(self, channel: str) -> list[int]:
        if channel in self._columns:
            return self.montage.rows_of(self._columns[channel])
        return [row for row, trace in enumerate(self.montage.traces) if trace.name == channel]

    def _show_type_of(self, channel: str) -> None:
        """An event on a magnetometer is not to be seen on a page of EEG."""
        if channel in self._columns:
            kind = self.paper.source.description.types[self._columns[channel]]
            able = [any(t.kind == kind for t in montage.traces) for montage in self.montages]
            if not able[self.controls.montage.currentIndex()] and any(able):
                self.controls.montage.setCurrentIndex(able.index(True))

    def _zoom(self, steps: int) -> None:
        kinds = {trace.kind for trace in self.montage.traces}
        self.sensitivity.zoom(kinds - set(BESIDE) or kinds, steps)

    # Moving about.

    def _go(self, start: float) -> None:
        """Pages begin on whole seconds. The first event on a new page is chosen."""
        last = max(0, math.ceil(self.paper.duration - self.span))
        self.start = float(min(max(round(start), 0), last))
        visible = self.marks.between(self.start, self.start + self.span)
        if self.marks.index(self.chosen) not in visible:
            self.chosen = self.marks[visible[0]] if visible else None

    def _respan(self) -> None:
        self._go(self.chosen.time - self.span / 2 if self.chosen else self.start)

    def _visit(self, index: int) -> str:
        mark, channel = self.marks[index], self.marks.channel(index)
        if not _MARGIN <= (mark.time - self.start) / self.span <= 1 - _MARGIN:
            self._go(mark.time - self.span / 2)
        self.chosen = mark
        self._show_type_of(channel)
        return self._reveal()

    def _reveal(self) -> str:
        """Scroll to the chosen event's trace."""
        index = self.marks.index(self.chosen)
        channel = "" if index is None else self.marks.channel(index)
        self._turn_page()
        if rows := self._rows_of(channel):
            self.page.reveal(rows[0])
        elif channel in self._columns:
            return f"This montage has no {channel}: M changes it."
        return ""

    def _place(self) -> float:
        """The chosen event's index; without one, between the events before the page and on it."""
        index = self.marks.index(self.chosen)
        return self.marks.between(self.start, math.inf).start - 0.5 if index is None else index

    def _step(self, way: int, wanted: Mask | None = None) -> str:
        if (index := self.marks.following(self._place(), way, wanted)) is None:
            among = "" if wanted is None else " in this group"
            return f"There is no {'later' if way > 0 else 'earlier'} event{among}."
        return self._visit(index)

    def _step_in_group(self, way: int) -> str:
        return self._step(way, self.marks.group == self._group())

    def _next_unjudged(self) -> str:
        unjudged = self.marks.verdict == UNJUDGED
        for place in (self._place(), -1):
            if (index := self.marks.following(place, 1, unjudged)) is not None:
                return self._visit(index)
        return "Every event is judged."

    def _next_group(self) -> str:
        if not self.groups.count():
            return "There are no groups."
        return self._visit_group((self.groups.currentRow() + 1) % self.groups.count())

    def _visit_group(self, group: int) -> str:
        """Its first unjudged event, or else its first."""
        members = np.flatnonzero(self.marks.group == group)
        return self._visit(int(members[(self.marks.verdict[members] == UNJUDGED).argmax()]))

    def _pick(self, time: float) -> None:
        if (index := self.marks.nearest(time, _PICK * self.span)) is not None:
            self.chosen = self.marks[index]

    # Judging.

    def _group(self) -> int:
        index = self.marks.index(self.chosen)
        return -1 if index is None else int(self.marks.group[index])

    def _judge(self, verb: Verb) -> str:
        if self.chosen is None or self.marks.index(self.chosen) is None:
            return "No event is chosen. N goes to the next; E adds one at the mouse."
        time, row = self.chosen
        if row < 0 and verb != "accept":
            self.judgements.remove(time)
            return f"Removed the added event at {clock(time, 2)}."
        if row >= 0:
            self.judgements.judge(row, verb)
        further = "" if verb == "clear" else self._move_on()
        return f"{_PAST[verb]} the event at {clock(time, 2)}. {further}".strip()

    def _move_on(self) -> str:
        """To the next unjudged event, but never back: the page would jump to the start."""
        self.marks = Marks(self.judgements)
        unjudged = self.marks.verdict == UNJUDGED
        if (index := self.marks.following(self._place(), 1, unjudged)) is not None:
            return self._visit(index)
        return (
            "U goes to the unjudged ones before it." if unjudged.any() else "Every event is judged."
        )

    def _judge_group(self, verb: Verb) -> str:
        if (group := self._group()) < 0:
            return "Choose a group first: G, or a click in the list."
        kept = self.judgements.judge_group(group, verb)
        note = f" Events that were judged singly keep their verdicts: {kept}." * bool(kept)
        return f"{_PAST[verb]} group {group}.{note}"

    def _add_at_pointer(self) -> str:
        place = self.page.at(self.page.pointer)
        return self._add(*place) if place else "Point the mouse at the spike, and press E again."

    def _add(self, time: float, row: int) -> str:
        sheet = self.page.sheet
        near = np.flatnonzero((abs(sheet.time - time) <= _SNAP) & np.isfinite(sheet.values[row]))
        if not len(near):
            return "Nothing was recorded there."
        time = round(float(sheet.time[near[np.abs(sheet.values[row, near]).argmax()]]), 6)
        if (index := self.marks.nearest(time, _SNAP)) is not None:
            self.chosen = self.marks[index]
            if self.chosen.row >= 0:
                self.judgements.judge(self.chosen.row, "accept")
            return f"There is an event at {clock(self.chosen.time, 2)} already. It is accepted."
        trace = sheet.traces[row]
        label = self.paper.source.description.labels[trace.plus]
        self.judgements.add(time, label if trace.minus is None else trace.name)
        self.chosen = Mark(time, -1)
        return f"Added an event at {clock(time, 2)}."

    def _undo(self) -> str:
        if (entry := self.judgements.undo()) is None:
            return "There is nothing to undo."
        self.marks = Marks(self.judgements)
        if entry.group is not None:
            return f"Undone: {entry.do} group {entry.group}."
        time = entry.times[0]
        if (index := self.marks.nearest(time, 1e-5)) is not None:
            self._visit(index)
        return f"Undone: {entry.do} at {clock(time, 2)}."
