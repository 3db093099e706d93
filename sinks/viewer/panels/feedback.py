"""Neurofeedback for the experimenter. It shows what the participant gets, so sham stays blind."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtWidgets import QGridLayout

from sinks.viewer import plots, style
from sinks.viewer.keys import Legend
from sinks.viewer.panel import Panel
from sinks.viewer.rolling import Rolling
from streamer.channels.units import usual_unit
from streamer.chunk import Floats
from streamer.errors import listed
from streamer.result import Array

_SHADES = {"": style.PAPER, "rewarded": "#bfe6d8", "inhibited": "#f8e3b0", "artefact": "#d9dde3"}
_PHASES = {"baseline": style.MUTED, "train": style.BLUE, "rest": style.SKY, "end": style.SKY}
_BIN, _MOST_BINS = 5.0, 4000  # seconds; over five hours
_COLUMNS = 600


@dataclass
class _Bin:
    start: float
    phase: str
    frames: int = 0
    clean: int = 0
    rewarded: int = 0
    total: float = 0.0


class FeedbackPanel(Panel):
    uses = ("feedback",)
    interval = 0.04

    def build(self) -> None:
        attrs = self.schema.attrs
        self._factor, unit = usual_unit(self.schema.variables["value"].unit)
        name = attrs["reward"] + f" ({unit})" * bool(unit)
        self._rows = Rolling()  # value, threshold, shade
        self._bins: deque[_Bin] = deque(maxlen=_MOST_BINS)
        self._newest: dict[str, Array] = {}
        self._drawn, self._changes = -math.inf, -1
        self.headline = style.label()
        self.headline.setStyleSheet("font-size: 16px")
        self.now = plots.plot(plots.TIME, name)
        self.course = plots.plot("Time in the session (min)", name)
        self.rate = plots.plot("", "Rewarded (%)")
        self.rate.setYRange(0, 100)
        self.rate.setXLink(self.course)
        for plot in (self.now, self.course, self.rate):
            plot.getAxis("left").setWidth(56)
        self._shading = pg.ImageItem()
        self.now.addItem(self._shading)
        self.value = self.now.plot(pen=pg.mkPen(style.INK), connect="finite")
        self._threshold = self.now.plot(pen=pg.mkPen(style.VERMILION), connect="finite")
        self._means, self._shares = pg.ScatterPlotItem(pen=None), pg.ScatterPlotItem(pen=None)
        self._line = pg.InfiniteLine(angle=0, pen=pg.mkPen(style.VERMILION))
        self._line.hide()
        self.course.addItem(self._means)
        self.course.addItem(self._line)
        self.rate.addItem(self._shares)

        side = "above" if attrs["direction"] == "up" else "below"
        note = f"Rewards {attrs['reward']} {side} the threshold, on {listed(attrs['channels'], 6)}"
        if inhibits := self.schema.coords.get("inhibit", ()):
            note += f"  ·  inhibits {listed(inhibits)}"
        shades = [("threshold", style.VERMILION), *list(_SHADES.items())[1:]]
        layout = QGridLayout(self)
        layout.addWidget(self.headline, 0, 0, 1, 2)
        layout.addWidget(style.label(note, muted=True), 1, 0, 1, 2)
        layout.addWidget(self.now, 2, 0)
        layout.addWidget(Legend(shades), 2, 1)
        layout.addWidget(style.label(f"The session, in means of {_BIN:g} s", muted=True), 3, 0)
        layout.addWidget(self.rate, 4, 0)
        layout.addWidget(self.course, 5, 0)
        layout.addWidget(Legend(list(_PHASES.items())[:3]), 4, 1, 2, 1)
        for row, stretch in ((2, 10), (4, 4), (5, 7)):
            layout.setRowStretch(row, stretch)

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        if not len(time):
            return
        value, rewarded, spoilt = (values[key] for key in ("value", "rewarded", "artefact"))
        shade = np.select([spoilt, rewarded, values["inhibited"]], [3, 1, 2])
        scaled = [self._factor * values[key] for key in ("value", "threshold")]
        self._rows.add(time, np.column_stack([*scaled, shade]))
        self._newest = {key: rows[-1] for key, rows in values.items()}
        for row, phase in enumerate(values["phase"]):
            last = self._bins[-1] if self._bins else None
            if last is None or last.phase != phase or time[row] >= last.start + _BIN:
                self._bins.append(last := _Bin(float(time[row]), str(phase)))
            last.frames += 1
            last.rewarded += int(rewarded[row])
            if not spoilt[row]:
                last.clean += 1
                last.total += self._factor * float(value[row])

    def draw(self) -> None:
        if not self._newest:
            return
        self.headline.setText(self._headline())
        self._draw_now()
        if abs(self.view.now - self._drawn) >= 1 or self._changes != self.view.changes:
            self._drawn, self._changes = self.view.now, self.view.changes
            self._draw_session()

    def _headline(self) -> str:
        row = self._newest
        parts = [str(row["phase"]).capitalize()]
        if row["phase"] == "train":
            parts[0] = f"Training block {row['block']}"
        if np.isfinite(row["remaining"]):
            parts.append(f"{math.ceil(row['remaining'])} s left")
        if row["phase"] != "baseline":
            parts.append(f"{row['score']:.0f} s rewarded")
        if row["artefact"]:
            parts.append(f"paused: {row['cause']}")
        elif row["phase"] == "train" and np.isnan(row["threshold"]):
            parts.append("waiting for clean signal to set the threshold")
        return "  ·  ".join(parts)

    def _draw_now(self) -> None:
        now, span, frame = self.view.now, self.view.span, 1 / self.schema.attrs["rate"]
        time, rows = self._rows.between(now - span, now + frame)
        broken = np.diff(time, prepend=time[:1]) > 5 * frame
        for curve, column in ((self.value, 0), (self._threshold, 1)):
            curve.setData(time - now, np.where(broken, np.nan, rows[:, column]))
        # The scale leaves artefacts out, and takes in more than is shown so that it stays calm.
        kept = self._rows.values[self._rows.values[:, 2] != 3, :2]
        low, high = _range(kept[np.isfinite(kept)])
        self.now.setRange(xRange=(-span, 0), yRange=(low, high), padding=0)
        nearest, near = self._rows.nearest(now + np.linspace(-span, 0, _COLUMNS), 2 * frame)
        shades = (self._rows.values[nearest, 2] * near).astype(np.intp)
        colours = np.array([style.rgba(colour) for colour in _SHADES.values()])
        self._shading.setImage(colours[shades][None], levels=(0, 255))
        self._shading.setRect(QRectF(-span, low, span, high - low))

    def _draw_session(self) -> None:
        bins, origin = [b for b in self._bins if b.clean], self._bins[0].start
        if not bins:
            return
        minutes = np.array([b.start - origin + _BIN / 2 for b in bins]) / 60
        means = np.array([b.total / b.clean for b in bins])
        brushes = {phase: pg.mkBrush(colour) for phase, colour in _PHASES.items()}
        self._means.setData(minutes, means, brush=[brushes[b.phase] for b in bins])
        training = np.array([b.phase == "train" for b in bins])
        shares = np.array([100 * b.rewarded / b.frames for b in bins])
        self._shares.setData(minutes[training], shares[training], brush=brushes["train"])
        threshold = self._factor * float(self._newest["threshold"])
        if math.isfinite(threshold):
            self._line.setValue(threshold)
            self._line.show()
            means = np.append(means, threshold)
        self.course.setRange(
            xRange=(0, max(1.0, minutes[-1] + 0.1)), yRange=_range(means), padding=0
        )


def _range(values: Floats) -> tuple[float, float]:
    """From zero, if nothing is below it, to a little over the largest."""
    low, high = float(values.min(initial=0)), float(values.max(initial=0))
    return 1.1 * low, 1.1 * high if high > low else 1.0
