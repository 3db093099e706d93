"""Power: the chosen channel's spectrum and bands, their maps, and their change after cues."""

from collections.abc import Mapping

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QHBoxLayout, QVBoxLayout

from sinks.display.means import unless
from sinks.display.plots import Display, Plot, displays
from sinks.viewer import style
from sinks.viewer.panel import Panel
from sinks.viewer.panels.generic.figures import KINDS, Figure
from sinks.viewer.rolling import Rolling
from streamer.chunk import Floats
from streamer.result import Array

_SHOWN = ("spectrum", "power", "relative", "peak_frequency", "exponent")


class PowerPanel(Panel):
    """It shows the most numerous type of channel."""

    uses = ("power",)
    interval = 0.2

    def build(self) -> None:
        self._rows = {name: Rolling(most_bytes=32 << 20) for name in _SHOWN}
        self._change, self._trials = Rolling(), np.zeros(1, int)
        self.note, self.band = style.label(muted=True), QComboBox()
        self.figures = {
            "spectrum": self._figure("spectrum", Plot("lines", (1,))),
            "power": self._figure("power", Plot("lines", (1,), over_time=True)),
        }
        if (display := self._display("relative")).plots[-1].kind == "maps":
            self.figures["relative"] = self._figure("relative", display.plots[-1])
        if "change" in self.schema.variables:
            self.figures["change"] = self._figure("change", Plot("lines", (1, 0)))
        self.band.addItems(list(map(str, self.schema.coords["band"])))
        self.band.setCurrentText("alpha")
        self.band.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.band.activated.connect(self.view.redraw)
        top, layout = QHBoxLayout(), QVBoxLayout(self)
        top.addWidget(self.note, 1)
        top.addWidget(self.band)
        self.band.setVisible("change" in self.figures)
        layout.setContentsMargins(8, 6, 2, 2)
        layout.addLayout(top)
        for name, figure in self.figures.items():
            layout.addWidget(figure, 4 if name == "relative" else 3)

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        for name, rows in self._rows.items() if len(time) else ():
            rows.add(time, unless(values[name], values["bad"]))
        if "change" in values:
            self._change, self._trials = Rolling(), values["count"]
            self._change.add(np.zeros(1), 100 * values["change"][None])

    def draw(self) -> None:
        labels, band = self.figures["power"].display.axes[0].labels, self.band.currentIndex()
        label = self.view.channel if self.view.channel in labels else labels[0]
        at, trials = labels.index(label), self._trials.sum()
        captions = {
            "spectrum": f"Spectrum of {label}",
            "power": f"Band power of {label}",
            "relative": "Each band's share of the power",
            "change": f"Change in {self.band.currentText()} on {label}, in %, from {trials} trials",
        }
        for name, figure in self.figures.items():
            rows = self._change if name == "change" else self._rows[name]
            figure.caption.setText(captions[name] + ": not yet" * (not len(rows)))
            if len(rows):
                figure.draw(rows, {2: at, 3: band} if name == "change" else {0: at})
        if len(self._rows["exponent"]):
            column = list(self.schema.coords["channel"]).index(label)
            peak, exponent = (self._rows[name].values[-1, column] for name in _SHOWN[-2:])
            found = f"peak at {peak:.1f} Hz  ·  1/f exponent {exponent:.2f}"
            self.note.setText(f"{label}: {found if np.isfinite(peak) else 'no values'}")

    def _display(self, name: str) -> Display:
        variable = self.schema.variables[name]
        shape = [len(self.schema.coords[d]) for d in variable.dims] if variable.standing else None
        return displays(name, self.schema, self.view.schema, shape)[0]

    def _figure(self, name: str, plot: Plot) -> Figure:
        return KINDS[plot.kind](self._display(name), plot, self.view)
