"""Stage 3: the pipeline, and a form that is made from its steps' own fields."""

import dataclasses
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QApplication,
    QCheckBox,
    QComboBox,
    QFileDialog,
    QGroupBox,
    QLineEdit,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from neurotide.app import settings
from neurotide.app.desk import Desk
from neurotide.app.set_up import write_whole
from neurotide.app.window.page import Choice, Page, form, row
from sinks.viewer import style

Field = dataclasses.Field[Any]
_HINT = "Click a setting to read about it. An empty one has its default, which is shown in grey."


class PipelinePage(Page):
    """`editors` are keyed by the step's place and the setting's name."""

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk, "What is computed while you record? The recording itself stays raw.")
        self.editors: dict[tuple[int, str], QWidget] = {}
        self._steps: list[dict[str, Any]] = []
        self._about: dict[QWidget, str] = {}
        self._built = False
        self.choice = Choice()
        self.choice.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.choice.textActivated.connect(lambda name: self.attempt(lambda: self.choose(name)))
        modes = QFileDialog.FileMode
        opening = partial(self.ask_path, "Open a pipeline", modes.ExistingFile, self.choose, "toml")
        saving = partial(self.ask_path, "Save the pipeline", modes.AnyFile, self._save, "toml")
        self.summary, self.help = style.label(muted=True), style.label(_HINT, muted=True)
        self.help.setFixedHeight(4 * self.fontMetrics().lineSpacing())
        self.help.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.area = QScrollArea(widgetResizable=True)
        self.display = self.tick_box("display", "Open the participant's screen")
        self.trial = self.button("Try it", lambda: desk.have_a_look(desk.pipeline(), again=True))
        self.undo = self.button("Undo changes", lambda: self.choose(self.set_up.pipeline))
        self.column.addWidget(row(self.choice, self.button("Open…", opening)))
        self.column.addWidget(self.summary)
        self.column.addWidget(self.area, 1)
        self.column.addWidget(self.help)
        self.column.addWidget(self.display)
        self.column.addWidget(
            row(self.trial, self.undo, self.button("Save as…", saving), even=True)
        )

    def enter(self) -> None:
        if not self._built:  # the steps take a second to import
            self._built = True
            self._list()
            self.attempt(self._build)

    def refresh(self) -> None:
        if (focus := QApplication.focusWidget()) in self._about and focus:
            self.help.setText(self._about[focus])
        self.undo.setEnabled(self.set_up.steps is not None)

    def choose(self, name: str) -> None:
        from neurotide.pipeline import entries

        try:
            self._fields(entries(name))
            self.set_up.pipeline, self.set_up.steps = name, None
            self.changed.emit()
            self._build()
        finally:
            self._list()

    def _list(self) -> None:
        from neurotide.pipeline import presets

        self.choice.clear()
        self.choice.addItems(list(dict.fromkeys([*presets(), self.set_up.pipeline])))
        self.choice.setCurrentText(self.set_up.pipeline)

    def _fields(self, steps: list[Any]) -> list[list[Field]]:
        """Those that every step has come last."""
        from neurotide.pipeline import kind_of

        kinds = [kind_of(step, number) for number, step in enumerate(steps, start=1)]
        each = [[field for field in dataclasses.fields(kind) if field.init] for kind in kinds]
        return [sorted(own, key=lambda field: field.name in ("publish", "name")) for own in each]

    def _build(self) -> None:
        from neurotide.pipeline import entries, load, summary

        written = self.set_up.steps or entries(self.set_up.pipeline)
        fields = self._fields(written)
        self._steps = [{key.lower(): value for key, value in own.items()} for own in written]
        self.editors, self._about, sheet = {}, {}, QWidget()
        column = QVBoxLayout(sheet)
        for at, (step, own) in enumerate(zip(self._steps, fields, strict=True)):
            rows = [(_title(field), self._editor(at, field)) for field in own]
            column.addWidget(box := QGroupBox(f"{at + 1}. {step['use']}"))
            QVBoxLayout(box).addWidget(form(*rows))
        column.addStretch()
        self.area.setWidget(sheet)
        self.summary.setText(summary(self.set_up.pipeline))
        self.display.setVisible(shows := any(s["use"].lower() == "feedback" for s in self._steps))
        self.display.setChecked(shows and self.set_up.display)
        load(self._steps)

    def _editor(self, at: int, field: Field) -> QWidget:
        from neurotide.pipeline import choices

        default, given = settings.default_of(field), self._steps[at].get(field.name)
        editor: QWidget
        if field.type is bool:
            editor = box = QCheckBox()
            box.setChecked(bool(default if given is None else given))
            box.toggled.connect(lambda on: self._change(at, field, settings.shown(on)))
        elif words := choices(field.type):
            editor = combo = Choice(editable=True)
            combo.addItems(words)
            combo.setCurrentText(settings.shown(default if given is None else given))
            combo.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            combo.activated.connect(lambda _: self._change(at, field, combo.currentText()))
            if typed := combo.lineEdit():
                typed.editingFinished.connect(lambda: self._change(at, field, combo.currentText()))
        else:
            editor = line = QLineEdit(settings.shown(given))
            line.setPlaceholderText(settings.shown(default))
            line.setCursorPosition(0)
            line.editingFinished.connect(lambda: self._change(at, field, line.text()))
        editor.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self._about[editor] = about = f"{field.name}: {field.metadata.get('about', '')}"
        editor.setToolTip(f"<p>{style.plain(about)}</p>")
        self.editors[at, field.name] = editor
        return editor

    def _change(self, at: int, field: Field, text: str) -> None:
        """A wrong setting is kept as it was typed, so that nothing runs with another."""
        from neurotide.pipeline import load

        step, text = self._steps[at], text.strip()
        if text == settings.shown(step.get(field.name, settings.default_of(field))):
            return
        if text:
            step[field.name] = settings.understood(text, field)
        elif step.pop(field.name, None) is None:
            return
        self.set_up.steps = self._steps
        self.changed.emit()
        fine = self.attempt(lambda: load(self._steps))
        self.editors[at, field.name].setStyleSheet("" if fine else f"color: {style.ALARM}")

    def _save(self, path: str) -> None:
        write_whole(Path(path), settings.as_file(self._steps))
        self.choose(path)


def _title(field: Field) -> str:
    unit = field.metadata.get("unit")
    return f"{field.name} ({unit})" if unit else field.name
