"""Signal quality: a scalp map for fitting the cap, the faults in words, and the artefacts."""

from collections.abc import Mapping

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter
from PySide6.QtWidgets import QGridLayout

from sinks.viewer import plots, style
from sinks.viewer.channels import Channels
from sinks.viewer.keys import Legend
from sinks.viewer.panel import Panel
from sinks.viewer.rolling import Rolling
from sinks.viewer.scalp import Scalp, ScalpMap
from streamer.channels.units import usual_unit
from streamer.chunk import Floats
from streamer.errors import listed
from streamer.result import Array

# The state of a channel is the last of these that holds.
STATES = {
    "good": ("#a8dcc8", ""),
    "mains": (style.YELLOW, "improve the contact, and check the ground and the reference"),
    "noisy": (style.ORANGE, "add gel, fix the cable, or let the muscle under it relax"),
    "bad": ("#b9c0c9", "marked as bad, or samples are missing"),
    "flat": (style.SKY, "check the lead, and look for a bridge to the reference"),
    "railed": (style.VERMILION, "the electrode is probably off the skin"),
}
ARTEFACTS = ("jump", "muscle", "blink")
_MOST_NAMED = 80
_COLUMNS = 400


class _NamedMap(ScalpMap):
    """Whoever fits a cap looks for electrodes by name."""

    def _paint_sensors(self, painter: QPainter, radius: float) -> None:
        if len(self.scalp.labels) > _MOST_NAMED or radius < 110:
            super()._paint_sensors(painter, radius)
            return
        font = painter.font()
        font.setPixelSize(11 if len(self.scalp.labels) > 40 else 13)
        painter.setPen(QColor(style.INK))
        for label, (x, y) in zip(self.scalp.labels, self.scalp.xy * 0.97 * radius, strict=True):
            font.setBold(label == self.chosen)
            painter.setFont(font)
            painter.drawText(QRectF(x - 40, -y - 10, 80, 20), Qt.AlignmentFlag.AlignCenter, label)


class QualityPanel(Panel):
    uses = ("quality",)

    def build(self) -> None:
        self.channels = Channels.of(self.schema)
        self.states = np.zeros(len(self.channels), np.intp)
        self._levels: dict[str, Array] = {}
        self._artefacts = Rolling()
        self._colours = np.array([style.rgba(colour) for colour, _ in STATES.values()])
        self._positions = self.channels.positions()
        # Sensors of several types would hide each other, so the map follows the chosen one's.
        types = np.array(self.channels.types)
        self._scalps = {
            kind: Scalp(
                self.channels.labels, np.where(types[:, None] == kind, self._positions, np.nan)
            )
            for kind in self.channels.types
        }
        self.map = _NamedMap(self._scalps[self.channels.types[0]])
        self.map.picked.connect(self.view.choose)
        self.faults, self.detail = style.label(), style.label(muted=True)
        self.faults.setWordWrap(True)
        self.faults.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.faults.setMinimumHeight(5 * self.fontMetrics().lineSpacing())
        self.strip, self._image = plots.plot(plots.TIME), pg.ImageItem()
        self.strip.addItem(self._image)
        self.strip.setFixedHeight(120)
        self.strip.setYRange(-0.5, len(ARTEFACTS) - 0.5, padding=0)
        plots.name_rows(self.strip, ARTEFACTS, 20)

        layout = QGridLayout(self)
        layout.addWidget(self.map, 0, 0)
        layout.addWidget(Legend([(name, colour) for name, (colour, _) in STATES.items()]), 0, 1)
        for row, widget in enumerate((self.detail, self.faults, self.strip), start=1):
            layout.addWidget(widget, row, 0, 1, 2)
        layout.setRowStretch(0, 1)

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        if len(time):
            self._artefacts.add(time, np.column_stack([values[kind] for kind in ARTEFACTS]))
            self._levels = {key: values[key][-1] for key in ("noise", "hum")}
            self.states[:] = 0
            for code, state in list(enumerate(STATES))[1:]:
                self.states[values[state][-1]] = code

    def draw(self) -> None:
        if not self._levels:
            return
        view, labels = self.view, self.channels.labels
        chosen = labels.index(view.channel) if view.channel in labels else 0
        self.map.scalp, self.map.chosen = self._scalps[self.channels.types[chosen]], view.channel
        self.map.title = f"{(self.states == 0).sum()} of {len(labels)} channels are good"
        self.map.show_colours(self._colours[self.states])
        lines = [
            f"{state.capitalize()}: {listed(np.array(labels)[self.states == code], 12)}  ({advice})"
            for code, (state, (_, advice)) in enumerate(STATES.items())
            if code and (self.states == code).any()
        ]
        self.faults.setText("\n".join(reversed(lines)))
        factor, unit = usual_unit(self.channels.units[chosen])
        noise, hum = (factor * self._levels[key][chosen] for key in ("noise", "hum"))
        said = [
            f"{what} {v:.1f} {unit}" for what, v in (("noise", noise), ("mains", hum)) if v >= 0
        ]
        state = list(STATES)[self.states[chosen]]
        self.detail.setText("  ·  ".join([f"{labels[chosen]}: {state}", *said]))

        times = view.now + np.linspace(-view.span, 0, _COLUMNS)
        rows, near = self._artefacts.nearest(times, 1 / self.schema.attrs["rate"])
        found = (self._artefacts.values[rows] & near[:, None]).T
        pixels = np.where(found[..., None], style.rgba(style.VERMILION), style.rgba(style.PAPER))
        self._image.setImage(pixels, levels=(0, 255))
        self._image.setRect(QRectF(-view.span, -0.5, view.span, len(ARTEFACTS)))
        self.strip.setXRange(-view.span, 0, padding=0)
