"""Phase: a channel's rhythm as it was estimated, the markers, and where their stimuli landed."""

from collections import deque
from collections.abc import Mapping

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QVBoxLayout

from sinks.display.means import unless
from sinks.display.words import readable
from sinks.viewer import plots, style
from sinks.viewer.panel import Panel
from sinks.viewer.rolling import Rolling
from streamer.chunk import Floats
from streamer.result import Array

_PERIODS, _MOST_MARKERS = 30, 500


class PhasePanel(Panel):
    uses = ("phase",)

    def build(self) -> None:
        attrs, self._labels = self.schema.attrs, list(self.schema.coords["channel"])
        self._waves, self._sent = Rolling(), deque[float](maxlen=_MOST_MARKERS)
        self._counts, self._held = np.zeros(len(self.schema.coords.get("angle", ()))), False
        self.note, self._course = style.label(muted=True), plots.over_time(" ")
        self.wave, self._envelope = (
            self._course.plot(pen=ink, connect="finite") for ink in (style.BLUE, style.MUTED)
        )
        self.marks = pg.ScatterPlotItem(size=8, pen=None, brush=style.VERMILION)
        self._course.addItem(self.marks)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(8, 6, 2, 2)
        layout.addWidget(self.note)
        layout.addWidget(self._course, 1)
        if "target" in attrs:
            self._offsets = (
                np.array(self.schema.coords["angle"]) - attrs["target"] + 180
            ) % 360 - 180
            chart = plots.plot(
                f"Phase at the stimulus, from the target of {attrs['target']:g}°", "Stimuli"
            )
            width = 0.9 * 360 / len(self._counts)
            self.bars = pg.BarGraphItem(x=self._offsets, height=0, width=width, brush=style.BLUE)
            for item in (self.bars, pg.InfiniteLine(0, pen=style.VERMILION)):
                chart.addItem(item)
            chart.setXRange(-190, 190, padding=0)
            chart.getAxis("bottom").setTickSpacing(levels=[(45, 0)])
            layout.addWidget(chart, 1)

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        self._counts = values.get("landed", self._counts)
        if len(time):
            wave = values["amplitude"] * np.exp(1j * values["phase"])
            self._waves.add(time, unless(wave, values["bad"]).astype(np.complex64))
            self._sent.extend(time[values["marker"] != ""] + self.schema.attrs.get("ahead", 0.0))
            self._held = "artefact" in values and bool(values["artefact"][-1])

    def draw(self) -> None:
        view, attrs = self.view, self.schema.attrs
        channel = self._labels.index(view.channel) if view.channel in self._labels else 0
        span = min(view.span, _PERIODS / attrs["band"][0])
        factor, unit = readable(attrs["channel_units"][channel])
        self._course.setXRange(-span, 0, padding=0)
        self._course.setLabel("left", style.plain(f"{self._labels[channel]} ({unit})"))
        parts = ["{:g}–{:g} Hz, as estimated at each sample".format(*attrs["band"])]
        if len(self._waves):
            time, waves = self._waves.between(view.now - span, np.inf)
            wave = factor * waves[:, channel]
            wave[:-1][np.diff(time) > 1.5 / attrs["rate"]] = np.nan
            self.wave.setData(time - view.now, wave.real)
            self._envelope.setData(time - view.now, abs(wave))
            sent = np.array(self._sent)
            sent = sent[(sent >= time.min(initial=np.inf)) & (sent <= time.max(initial=-np.inf))]
            heights = np.nan_to_num(wave.real[np.searchsorted(time, sent)])
            self.marks.setData(sent - view.now, heights)
        if "target" in attrs:
            self.bars.setOpts(height=self._counts)
            parts += ["red: stimuli", f"{self._counts.sum():.0f} so far"]
            if not self._sent and attrs["start"]:
                parts.append(f"none in the first {attrs['start']:g} s")
            parts += ["held by an artefact"] * self._held
        self.note.setText("  ·  ".join(parts))
