"""A decoder: its decision, the probabilities over time, its score, and what it has learnt."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QVBoxLayout, QWidget

from sinks.viewer import plots, style
from sinks.viewer.channels import Channels
from sinks.viewer.keys import Legend
from sinks.viewer.panel import Panel
from sinks.viewer.panels._trials import Scalps, colour_of
from sinks.viewer.rolling import Rolling
from sinks.viewer.scalp import ScalpMap
from sinks.viewer.traces.events import Events
from streamer.chunk import Floats
from streamer.errors import listed
from streamer.result import Array

_MOST_BANDS, _MOST_COMPONENTS = 3, 8
_MOST_SPELT = 40  # characters
_AXIS = 84  # pixels, so that the plots stand in line
_STANDING = ("confusion", "patterns", "accuracy", "collected")
_METHODS = {"cca": "CCA", "csp-lda": "CSP with LDA", "tangent": "Tangent space", "erp": "xDAWN"}
_STALE = 1.0  # seconds past a hop, after which the newest decision no longer stands


class DecodePanel(Panel):
    uses = ("decode",)

    def build(self) -> None:
        self._names = names = [str(name) for name in self.schema.coords["condition"]]
        colours = [colour_of(i) for i in range(len(names))]
        self._flicker = self.schema.attrs["method"] == "cca"
        self._per_cue, self._spelt, self._leading = "cue" in self.schema.variables, "", ""
        self._rows = Rolling()  # (row, [probability, score], condition), NaN without a decision
        self._standing: dict[str, Array] = {}
        self._newest: dict[str, Array] = {}
        self._mapped = -1

        self.decision = style.label()
        self.decision.setStyleSheet("font-size: 26px; font-weight: 600")
        self.decision.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.decision.setWordWrap(True)
        self.notes = [style.label(muted=True) for _ in range(2)]
        now = plots.plot("Probability now")
        self.bars = pg.BarGraphItem(
            x0=0, y=np.arange(len(names)), height=0.7, width=0, brushes=colours, pen=None
        )
        now.addItem(self.bars)
        now.setRange(xRange=(0, 1.02), yRange=(-0.5, len(names) - 0.5), padding=0)
        now.getViewBox().invertY()
        plots.name_rows(now, names, 100 / len(names))
        titles = ["Probability", "Canonical correlation"][: 1 + self._flicker]
        self._plots = [plots.plot(plots.TIME, title) for title in titles]
        self._plots[0].setYRange(-0.02, 1.18, padding=0)  # with room for the markers
        self._plots[0].getAxis("left").setTicks([[(p, f"{p:g}") for p in (0, 0.5, 1)]])
        looks: list[dict[str, Any]] = [{"pen": colour, "connect": "finite"} for colour in colours]
        if self._per_cue:
            dots = {"pen": None, "symbolPen": None, "symbolSize": 6}
            looks = [dots | {"symbolBrush": colour} for colour in colours]
        self.curves = [[plot.plot(**look) for look in looks] for plot in self._plots]

        self._marks = Events(self.view)
        if not self._per_cue:  # where each dot is a marker
            self._plots[0].addItem(self._marks, ignoreBounds=True)

        layout = QGridLayout(self)
        layout.setContentsMargins(8, 6, 2, 2)
        layout.addWidget(self.decision, 0, 0, 1, 2)
        layout.addWidget(self.notes[0], 1, 0, 1, 2)
        for row, plot in enumerate([now, *self._plots], start=2):
            plot.getAxis("left").setWidth(_AXIS)
            layout.addWidget(plot, row, 0)
            layout.setRowStretch(row, 2 if plot is now else 4)
        layout.addWidget(Legend(list(zip(names, colours, strict=True))), 3, 1)
        self.maps: list[list[ScalpMap]] = []  # by band, then by component
        if "patterns" in self.schema.variables:
            self._scalps = Scalps(Channels.of(self.schema))
            self._heads = QWidget()
            self._grid, below = QGridLayout(self._heads), QVBoxLayout()
            self._grid.setContentsMargins(0, 0, 0, 0)
            self.notes[1].setText("Scalp maps of what the decoder has learnt will appear here")
            below.addWidget(self.notes[1])
            below.addWidget(self._heads, 1)
            layout.addLayout(below, 4, 0, 1, 2)
            layout.setRowStretch(4, 5)

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        self._standing |= {key: values[key] for key in _STANDING if key in values}
        if "patterns" in values:
            self._mapped = -1
        if len(time):
            rows = np.stack([values["probability"], values["score"]], axis=1)
            self._rows.add(time, np.where(np.isnan(rows[:, 1:]), np.nan, rows))
            self._newest = {key: values[key][-1] for key in ("label", "ready", "bad", "score")}
            if "choice" in values:
                items, evidence = self.schema.coords["item"], values["evidence"][-1]
                space = " " * any(len(item) > 1 for item in items)
                self._spelt += "".join(choice + space for choice in values["choice"] if choice)
                self._spelt = self._spelt[-_MOST_SPELT:]
                best = np.argsort(-evidence)[:3]
                self._leading = ", ".join(f"{items[i]} {evidence[i]:.0%}" for i in best)

    def draw(self) -> None:
        view, hop = self.view, self.schema.attrs["hop"]
        stale = np.inf if self._per_cue else hop + _STALE
        fresh = bool(len(self._rows)) and view.now - self._rows.time[-1] < stale
        probability = np.nan_to_num(self._rows.values[-1, 0]) if fresh else np.zeros(1)
        self.bars.setOpts(width=probability * np.ones(len(self._names)))
        awaited = "a cue" if self._per_cue else "a full window"
        self.decision.setText(self._decision() if fresh else f"Waiting for {awaited}")
        self.notes[0].setText(self._score())
        self._marks.update()
        time, rows = self._rows.between(view.now - view.span - hop, view.now + hop)
        if len(time) and not self._per_cue:
            gaps = np.flatnonzero(np.diff(time) > 1.5 * hop) + 1
            time, rows = np.insert(time, gaps, time[gaps]), np.insert(rows, gaps, np.nan, axis=0)
        for kind, (plot, curves) in enumerate(zip(self._plots, self.curves, strict=True)):
            plot.setXRange(-view.span, 0, padding=0)
            for index, curve in enumerate(curves):
                known = len(time) and np.isfinite(rows[:, kind, index]).any()
                curve.setData(*((time - view.now, rows[:, kind, index]) if known else ([], [])))
        if "patterns" in self._standing and self._mapped != view.changes:
            self._mapped = view.changes
            self._draw_patterns(self._standing["patterns"][:_MOST_BANDS, :_MOST_COMPONENTS])

    def _decision(self) -> str:
        if not self._newest["ready"]:
            return f"Calibrating: trial {np.sum(self._standing.get('collected', 0)) + 1}"
        if self._leading:
            return f"{self._spelt or '…'}\n{self._leading}"
        unsure = "Not sure" if np.isfinite(self._newest["score"]).all() else "Flat signal"
        label = str(self._newest["label"]) or unsure
        return label + " (bad samples)" * bool(self._newest["bad"] and self._newest["label"])

    def _score(self) -> str:
        attrs, standing = self.schema.attrs, self._standing
        stretch = "{:.2g} s at each cue" if self._per_cue else "the last {:g} s"
        parts = [
            f"{_METHODS.get(attrs['method'], 'A decoder')} on {stretch.format(attrs['window'])}"
        ]
        if attrs.get("calibration") and "patterns" not in standing:
            counts = standing.get("collected", [0] * len(self._names))
            had = listed(f"{name} {n}" for name, n in zip(self._names, counts, strict=True))
            parts.append(f"it trains on {attrs['calibration']:g} s or more; trials so far: {had}")
        if np.isfinite(accuracy := standing.get("accuracy", np.nan)):
            parts.append(f"{100 * accuracy:.0f}% right in cross-validation")
        if "confusion" in standing:
            right, cued = standing["confusion"].diagonal(), standing["confusion"].sum(axis=1)
            each = zip(self._names, right, cued, strict=True)
            detail = listed(f"{name} {n}/{of}" for name, n, of in each)
            parts.append(f"{right.sum()} of {cued.sum()} cued trials right ({detail})")
            if 0 < 1.5 * cued.min() < cued.max():
                parts.append(f"balanced {np.mean(right / cued):.0%}")
        return "  ·  ".join([*parts, f"chance {100 / len(self._names):.0f}%"])

    def _draw_patterns(self, patterns: Array) -> None:
        scalp = self._scalps.follow(self.view.channel)
        self.notes[1].setText("The fields of the sources that the decoder listens to")
        for row in range(len(self.maps), len(patterns)):
            band = self.schema.coords["band"][row]
            self.maps.append([ScalpMap(scalp, f"{band}, {i + 1}") for i in range(len(patterns[0]))])
            for column, head in enumerate(self.maps[-1]):
                self._grid.addWidget(head, row, column)
        for heads, fields in zip(self.maps, patterns, strict=True):
            for head, field in zip(heads, fields, strict=True):
                top = np.abs(field[scalp.placed]).max(initial=0)
                head.scalp = scalp
                head.show_values(field, -top, top, style.DIVERGING)
