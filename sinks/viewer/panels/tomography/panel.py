"""The tomogram: three linked slices over the anatomy, and the partial spectrum at the cursor."""

from collections.abc import Mapping

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QComboBox, QGridLayout, QHBoxLayout

from sinks.export.nifti import UNITS
from sinks.viewer import plots, style
from sinks.viewer.keys import ColourBar
from sinks.viewer.panel import Panel
from sinks.viewer.panels.tomography.cloud import BLUR, Cloud, Recent
from sinks.viewer.panels.tomography.slice import COLOURS, Slice
from streamer.chunk import Floats
from streamer.result import Array

RADIUS = 10.0  # mm around the cursor, for the partial spectrum
_SHOWN = {"V^2": "µV", "T^2": "fT", "(T/m)^2": "fT/cm"}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_NOTHING = Cloud(np.empty((0, 3)), np.empty(0), np.empty(0, np.intp))


class TomographyPanel(Panel):
    """`point` is the cursor, in the MRI's millimetres. It follows the peak until it is moved."""

    uses = ("tomography",)

    def build(self) -> None:
        self._freqs = np.asarray(self.schema.coords["freq"], float)
        self._edges = self.schema.attrs["band_edges"]
        unit = self.schema.variables["energy"].unit
        self._scale, self._unit = UNITS[unit][0], _SHOWN[unit]
        self._squared = f"({self._unit})²" if "/" in unit else f"{self._unit}²"
        self._recent = Recent(2 * len(self._freqs))
        self._standing: dict[str, Array] = {}
        self._news, self._drawn = 0, (-1, -1)
        self.point = np.array([0.0, -18.0, 18.0])

        self.band, self.span, self.follow = QComboBox(), QComboBox(), QCheckBox("Follow the peak")
        self.band.addItem(f"all, {self._freqs[0]:.3g}–{self._freqs[-1]:.3g} Hz")
        for name, (low, high) in self._edges.items():
            if ((low <= self._freqs) & (self._freqs < high)).any():
                self.band.addItem(f"{name}, {low:g}–{high:g} Hz", name)
        self.span.addItems(["latest window", "mean of the windows"])
        self.follow.setChecked(True)
        self.slices = [Slice(axis, self.move_cursor) for axis in range(3)]
        self.key = ColourBar("Energy", COLOURS)
        self.spectrum = plots.plot("Frequency (Hz)", f"Amplitude ({self._unit})")
        self.spectrum.addLegend(offset=(-4, 2), labelTextColor=style.INK)
        self._shade = pg.LinearRegionItem(movable=False, brush=style.FAINT, pen=pg.mkPen(None))
        self._shade.setZValue(-10)
        self.spectrum.addItem(self._shade, ignoreBounds=True)
        self.whole = self.spectrum.plot(pen=style.MUTED, name="whole head")
        self.partial = self.spectrum.plot(
            pen=style.VERMILION,
            fillLevel=0,
            brush=style.VERMILION,
            name=f"within {RADIUS:g} mm of the cursor",
        )
        self.spectrum.setXRange(self._freqs[0], self._freqs[-1], padding=0.01)
        self.note = style.label(muted=True)
        self._lay_out()

    def _lay_out(self) -> None:
        controls = QHBoxLayout()
        controls.setSpacing(8)
        for widget in (style.label("Band"), self.band, self.span, self.follow):
            widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            controls.addWidget(widget)
        controls.addStretch()
        for signal in (self.band.activated, self.span.activated, self.follow.toggled):
            signal.connect(self.view.redraw)
        layout = QGridLayout(self)
        layout.setContentsMargins(8, 6, 2, 2)
        layout.setSpacing(4)
        layout.addLayout(controls, 0, 0, 1, 3)
        # Each slice shares an axis with the coronal one.
        for slice_, place in zip(self.slices, ((1, 1), (1, 0), (2, 0)), strict=True):
            layout.addWidget(slice_.plot, *place)
        layout.addWidget(self.key, 1, 2)
        layout.addWidget(self.spectrum, 2, 1, 1, 2)
        layout.addWidget(self.note, 3, 0, 1, 3)
        for index, (row, column) in enumerate(((10, 10), (12, 12))):
            layout.setRowStretch(index + 1, row)
            layout.setColumnStretch(index, column)

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        self._news += 1
        if "anatomy" in values:
            self._standing = dict(values)
        for row in range(len(time) if "position" in values else 0):
            kept = values["fit"][row] >= self.schema.attrs["min_fit"]
            freq = np.searchsorted(self._freqs, values["frequency"][row, kept] - 1e-9)
            self._recent.windows.append(
                Cloud(
                    values["position"][row, kept].astype(np.float32),
                    values["energy"][row, kept] * self._scale,
                    freq.clip(max=len(self._freqs) - 1),
                )
            )

    def move_cursor(self, axes: list[int], millimetres: list[float]) -> None:
        self.point[axes] = millimetres
        self.follow.setChecked(False)
        self.view.redraw()

    def draw(self) -> None:
        if self._drawn == (self._news, self.view.changes):
            return
        self._drawn = self._news, self.view.changes
        if not self._standing:
            self.note.setText("Waiting for the anatomy")
            return
        volume, to_mri = self._standing["anatomy"], 1000 * self._standing["head_to_mri"][:3]
        low = 1000 * self._standing["anatomy_to_mri"][:3, 3]
        count = len(self._recent.windows) if self.span.currentIndex() else 1
        cloud = self._recent.mean(count) if self._recent.windows else _NOTHING
        cloud = cloud._replace(points=(cloud.points @ to_mri[:, :3].T + to_mri[:, 3]))
        edges = self._edges.get(self.band.currentData(), (0, np.inf))
        freqs = self._freqs[cloud.freq]
        shown = cloud.where((edges[0] <= freqs) & (freqs < edges[1]))

        peak = shown.peak()
        top = 1.0 if peak is None else float(shown.near(peak, 3 * BLUR).weights(peak).sum())
        if peak is not None and self.follow.isChecked():
            self.point = peak
        self.point = np.rint(self.point).clip(low, low + volume.shape - 1)
        for slice_ in self.slices:
            energy = shown.section(slice_.axis, self.point[slice_.axis], low, volume.shape)
            slice_.draw(volume, low, self.point, energy, top or 1.0)
        thousands = 3 * int(np.log10(top or 1.0) // 3)
        factor = f"10{str(thousands).translate(_RAISED)} " * bool(thousands)
        self.key.show_range(0, top / 10.0**thousands, f"Energy ({factor}{self._squared})")
        for curve, part in ((self.whole, cloud), (self.partial, cloud.near(self.point, RADIUS))):
            curve.setData(self._freqs, np.sqrt(part.spectrum(len(self._freqs))))
        self._shade.setVisible(self.band.currentIndex() > 0)
        self._shade.setRegion(np.clip(edges, self._freqs[0], self._freqs[-1]))
        self._explain(np.linalg.solve(to_mri[:, :3], self.point - to_mri[:, 3]), count)

    def _explain(self, position: Floats, count: int) -> None:
        attrs = self.schema.attrs
        what = f"Mean of {count} windows" if count > 1 else "The latest window"
        if not self._recent.windows:
            what = "Waiting for the first window"
        self.note.setText(
            f"{what} of {attrs['window']:g} s, in {1000 * attrs['spacing']:g} mm cells, blurred to "
            f"{BLUR:g} mm  ·  {attrs['frame']} coordinates; in the head frame the cursor is at "
            f"[{', '.join(f'{x:.3f}' for x in position)}] m  ·  click or drag to move it"
        )
