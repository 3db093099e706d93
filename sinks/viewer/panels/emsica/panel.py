"""EMSICA: a map on the brain, with its scalp pattern, its spectrum and its activation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QColor, QIcon, QImage, QPixmap
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QGridLayout,
    QHBoxLayout,
    QListWidget,
)

from sinks.display.words import STABLE
from sinks.viewer import plots, style
from sinks.viewer.channels import Channels
from sinks.viewer.panel import Panel
from sinks.viewer.panels.emsica.brain import FADED, VIEWS, Brain
from sinks.viewer.panels.emsica.render import Mesh
from sinks.viewer.rolling import Rolling
from sinks.viewer.scalp import Scalp, ScalpMap
from streamer.chunk import Floats
from streamer.result import Array

AT_PEAK, TURNED = "Facing the peak", "As turned"
_MESH = ("position", "triangles", "hemisphere", "depth")
_WINDOW, _HIGHEST = 2.0, 45.0  # s for each periodogram; Hz
_STACKED = 6  # activations shown beside an instant
_PALE = "#8d96a1"
_ICON = 26  # pixels


class EmsicaPanel(Panel):
    """The first entry of the list is an instant: all components together, but for blinks."""

    uses = ("emsica",)

    def build(self) -> None:
        self.model: dict[str, Array] = {}
        self.activation = Rolling()
        self._fresh, self._shown, self._age, self._spectrum_at = False, -2, 0.0, -np.inf
        self._rated = False
        channels = Channels.of(self.schema)
        # Sensors of several types share places and differ in unit, so the scalp shows one type.
        kind = next((kind for kind in ("eeg", "mag") if kind in channels.types), channels.types[0])
        self._on_scalp, self._eeg = np.array(channels.types) == kind, kind == "eeg"
        places = np.where(self._on_scalp[:, None], channels.positions(), np.nan)
        self.scalp = ScalpMap(Scalp(channels.labels, places), "On the scalp")
        self.scalp.picked.connect(self.view.choose)
        self.brain, self.note = Brain(), style.label(muted=True)
        self.entries = QListWidget()
        self.entries.setIconSize(QSize(_ICON, _ICON))
        self.entries.setFixedWidth(
            _ICON + self.fontMetrics().horizontalAdvance("000  00% blink") + 36
        )
        self.entries.currentRowChanged.connect(self._choose)
        self.spectrum = plots.plot("Frequency (Hz)", "Power (dB)")
        self.power = self.spectrum.plot(pen=style.BLUE)
        self.course = plots.plot(plots.TIME, "Activation (SD)")
        self.curves = [self.course.plot(pen=style.BLUE, connect="finite") for _ in range(_STACKED)]
        self.course.setDownsampling(auto=True, mode="peak")
        self.cursor_line = pg.InfiniteLine(0, pen=style.VERMILION)
        self.course.addItem(self.cursor_line, ignoreBounds=True)
        self.course.setToolTip("Click to see that instant on the brain")
        self.course.scene().sigMouseClicked.connect(self._click)

        layout = QGridLayout(self)
        layout.setContentsMargins(8, 6, 4, 2)
        layout.addLayout(self._controls(), 0, 0, 1, 3)
        layout.addWidget(self.note, 1, 0, 1, 3)
        layout.addWidget(self.entries, 2, 0, 3, 1)
        layout.addWidget(self.brain, 2, 1, 2, 1)
        layout.addWidget(self.scalp, 2, 2)
        layout.addWidget(self.spectrum, 3, 2)
        layout.addWidget(self.course, 4, 1, 1, 2)
        for plot in (self.spectrum, self.course):
            plot.setSizePolicy(plot.sizePolicy().Policy.Ignored, plot.sizePolicy().Policy.Ignored)
        for row in (2, 3, 4):
            layout.setRowStretch(row, 1)
        layout.setColumnStretch(1, 2)
        layout.setColumnStretch(2, 1)

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        if "maps" in values:
            before = self.model.get("maps")
            # The model comes again whenever another subscriber joins.
            self._fresh |= before is None or not np.array_equal(before, values["maps"], True)
        if "stability" in values:
            before = self.model.get("stability")
            self._rated |= before is None or not np.array_equal(before, values["stability"], True)
        self.model |= {k: v for k, v in values.items() if self.schema.variables[k].standing}
        if len(time):
            self.activation.add(
                time, np.where(values["bad"][:, None], np.nan, values["activation"])
            )

    def draw(self) -> None:
        if self._fresh:
            self._fresh = False
            self._adopt()
        self.course.setXRange(-self.view.span, 0, padding=0)
        self.brain.threshold, self.brain.inflated = self.threshold.value(), self.inflate.isChecked()
        self.brain.update()
        if "unmixing" not in self.model:
            self.note.setText(
                f"Calibrating on the first {self.schema.attrs['start']:g} s. The components appear "
                "once they are fitted."
            )
            return
        if self._rated:
            self._rated = False
            self._fade()
        chosen = self.entries.currentRow() - 1
        if chosen < 0:
            self._draw_instant()
        elif chosen != self._shown:
            self._draw_component(chosen)
        self._shown = chosen
        cortical = np.flatnonzero(~self.model["blink"])
        shown = cortical[:_STACKED] if chosen < 0 else np.array([chosen])
        self.cursor_line.setVisible(chosen < 0)
        self._draw_courses(shown)
        if abs(self.view.now - self._spectrum_at) > 0.5:
            self._draw_spectrum(cortical if chosen < 0 else shown)

    def _controls(self) -> QHBoxLayout:
        self.views, self.threshold = QComboBox(), QDoubleSpinBox()
        self.views.addItems([AT_PEAK, *VIEWS, TURNED])
        self.views.currentTextChanged.connect(self._look)
        self.brain.turned.connect(lambda: self.views.setCurrentText(TURNED))
        self.threshold.setRange(0, 50)
        self.threshold.setDecimals(1)
        self.threshold.setSingleStep(0.5)
        self.threshold.setSuffix(" SD")
        self.threshold.setValue(self.brain.threshold)
        self.threshold.valueChanged.connect(self.view.redraw)
        self.inflate = QCheckBox("Inflated")
        self.inflate.setChecked(True)
        self.inflate.toggled.connect(self.view.redraw)
        for control in (self.views, self.inflate, self.entries):
            control.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        row = QHBoxLayout()
        for widget in (style.label("View"), self.views, style.label("Threshold"), self.threshold):
            row.addWidget(widget)
        row.addWidget(self.inflate)
        row.addStretch()
        return row

    def _adopt(self) -> None:
        self.brain.mesh = Mesh(*(self.model[name] for name in _MESH))
        self.brain.show_map(None)
        self.entries.clear()
        if "unmixing" not in self.model:
            return
        self.entries.addItem("An instant")
        for k, share in enumerate(self.model["explained"]):
            text = f"{k}   {share:.0%}" + " blink" * bool(self.model["blink"][k])
            self.entries.addItem(text)
        self._fade()
        self.entries.setCurrentRow(1 + int(self.model["blink"].argmin()))

    def _stability(self) -> Array:
        return self.model.get("stability", self.model["explained"] * np.nan)

    def _fade(self) -> None:
        for k, unstable in enumerate(self._stability() < STABLE):
            self._show_pattern(self.model["mixing"][:, k])
            entry = self.entries.item(k + 1)
            entry.setIcon(_icon(self.scalp.pixels, FADED if unstable else 1.0))
            entry.setForeground(QColor(_PALE if unstable else style.INK))
        self._shown = -2

    def _choose(self, _: int) -> None:
        self._spectrum_at = -np.inf
        self.view.redraw()

    def _look(self, name: str) -> None:
        if name in VIEWS:
            self.brain.azimuth, self.brain.elevation, self.brain.side = VIEWS[name]
        elif name == AT_PEAK:
            self.brain.face_peak()
        self.brain.update()

    def _click(self, event: Any) -> None:
        at = self.course.getViewBox().mapSceneToView(event.scenePos()).x()
        self._age = float(np.clip(-at, 0, self.view.span))
        self.entries.setCurrentRow(0)
        self.view.redraw()

    def _say(self, text: str) -> None:
        self.note.setText(text + ("" if self.model["converged"] else " The fit did not converge."))

    def _draw_component(self, k: int) -> None:
        values = self.model["maps"][:, k]
        stability = float(self._stability()[k])
        self.brain.show_map(values, faded=stability < STABLE)
        if self.views.currentText() == AT_PEAK:
            self.brain.face_peak()
        self._show_pattern(self.model["mixing"][:, k])
        x, y, z = 1000 * self.model["position"][np.abs(values).argmax()]
        place = f"peak at ({x:.0f}, {y:.0f}, {z:.0f}) mm in the head frame."
        if self.model["blink"][k]:
            place = "it looks like blinks, so its map is not a cortical source."
        rated = f"{stability:.2f}" + ", so it may not repeat" * (stability < STABLE)
        self._say(
            f"Component {k}: {self.model['explained'][k]:.1%} of the variance; {place} "
            f"Stability: {'not yet known' if np.isnan(stability) else rated}."
        )

    def _draw_instant(self) -> None:
        if self._shown >= 0 and self.views.currentText() == AT_PEAK:
            self.brain.azimuth, self.brain.elevation, self.brain.side = VIEWS["Top"]
        at = self.view.now - self._age
        sample = np.full(len(self.model["blink"]), np.nan)
        if len(self.activation):
            (row,), (near,) = self.activation.nearest(np.array([at]), within=0.5)
            if near:
                sample, at = self.activation.values[row], self.activation.time[row]
        sample = sample * ~self.model["blink"]
        self.cursor_line.setValue(at - self.view.now)
        self.brain.show_map(self.model["maps"] @ sample.astype(np.float32))
        self._show_pattern(self.model["mixing"] @ sample)
        self._say(f"All components but blinks, {abs(self.view.now - at):.2f} s before now.")

    def _show_pattern(self, pattern: Floats) -> None:
        pattern = pattern - self._eeg * pattern[self._on_scalp].mean()
        reach = np.abs(pattern[self._on_scalp]).max()
        self.scalp.show_values(pattern, -reach, reach, style.DIVERGING)

    def _draw_courses(self, shown: Array) -> None:
        now, stacked = self.view.now, len(shown) > 1
        time, rows = self.activation.between(now - self.view.span, now)
        joined = np.append(np.diff(time) < 1.5 / self.schema.attrs["rate"], False)
        for place, curve in enumerate(self.curves):
            curve.setVisible(place < len(shown) and len(time) > 0)
            if curve.isVisible():
                course = np.where(joined, rows[:, shown[place]], np.nan)
                curve.setData(time - now, course / 8 - place if stacked else course)
        axis = self.course.getAxis("left")
        axis.setTicks([[(-i, str(k)) for i, k in enumerate(shown)]] if stacked else None)
        axis.setLabel("Component" if stacked else "Activation (SD)")
        self.course.setYRange(*((0.3 - len(shown), 0.7) if stacked else (-7, 7)), padding=0)

    def _draw_spectrum(self, shown: Array) -> None:
        """Welch's estimate over the history at hand. Components count by their variance."""
        self._spectrum_at, rate = self.view.now, self.schema.attrs["rate"]
        length = round(_WINDOW * rate)
        count = len(self.activation) // length
        self.power.clear()
        if not count or not len(shown):
            return
        time = self.activation.time[-count * length :].reshape(count, length)
        pieces = self.activation.values[-count * length :, shown].reshape(count, length, -1)
        pieces = pieces[
            np.isfinite(pieces).all(axis=(1, 2)) & (np.ptp(time, axis=1) < 1.1 * _WINDOW)
        ]
        if len(pieces):
            taper, freqs = np.hanning(length)[:, None], np.fft.rfftfreq(length, 1 / rate)
            spectra = np.fft.rfft((pieces - pieces.mean(axis=1, keepdims=True)) * taper, axis=1)
            power = (np.abs(spectra) ** 2).mean(axis=0) * 2 / (rate * (taper**2).sum())
            power = np.average(power, axis=1, weights=self.model["explained"][shown])
            inside = (freqs >= 1) & (freqs <= _HIGHEST)
            self.power.setData(freqs[inside], 10 * np.log10(power[inside] + 1e-12))


def _icon(pixels: Array | None, opacity: float) -> QIcon:
    """A scalp map, cut to a disc."""
    if pixels is None:
        return QIcon()
    size, disc = len(pixels), pixels.copy()
    disc[..., 3] = (
        255
        * opacity
        * (size / 2 - np.hypot(*(np.indices((size, size)) - (size - 1) / 2))).clip(0, 1)
    )
    image = QImage(disc.data, size, size, QImage.Format.Format_RGBA8888).copy()
    icon = QIcon(QPixmap.fromImage(image))
    icon.addPixmap(QPixmap.fromImage(image), QIcon.Mode.Selected)
    return icon
