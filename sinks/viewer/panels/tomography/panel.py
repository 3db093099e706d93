"""The tomogram: three linked slices over the anatomy, and the partial spectrum at the cursor."""

from collections.abc import Mapping
from itertools import permutations

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QComboBox, QGridLayout, QHBoxLayout

from sinks.display import contrast
from sinks.export.nifti import UNITS
from sinks.viewer import plots, style
from sinks.viewer.keys import ColourBar
from sinks.viewer.panel import Panel
from sinks.viewer.panels.tomography.cloud import Cloud, Recent
from sinks.viewer.panels.tomography.conditions import Conditions
from sinks.viewer.panels.tomography.slice import COLOURS, Slice
from streamer.chunk import Floats, Mask
from streamer.result import Array

RADIUS = 10.0  # mm around the cursor, for the partial spectrum
_MOST_CONDITIONS = 6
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
        self._recent = Recent(2 * len(self._freqs) * len(self.schema.coords.get("point", [0])))
        self._conditions: Conditions | None = None
        self._deep = 0.0
        self._standing: dict[str, Array] = {}
        self._news, self._drawn = 0, (-1, -1)
        self.point = np.array([0.0, -18.0, 18.0])

        self.band, self.span, self.follow = QComboBox(), QComboBox(), QCheckBox("Follow the peak")
        self.band.addItem(f"all, {self._freqs[0]:.3g}–{self._freqs[-1]:.3g} Hz")
        for name, (low, high) in self._edges.items():
            if self._inside(name).any():
                self.band.addItem(f"{name}, {low:g}–{high:g} Hz", name)
        self.span.addItems(["latest window", "mean of the windows"])
        for names in permutations(self.schema.attrs.get("conditions", [])[:_MOST_CONDITIONS], 2):
            self.span.addItem("{} over {}".format(*names), list(names))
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
        self.note, self.caution = style.label(muted=True), style.label()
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
        layout.addWidget(self.caution, 4, 0, 1, 3)
        for index, (row, column) in enumerate(((10, 10), (12, 12))):
            layout.setRowStretch(index + 1, row)
            layout.setColumnStretch(index, column)

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        self._news += 1
        if "anatomy" in values:
            self._standing = dict(values)
            if self._conditions is None:
                bands = {band: self._inside(band) for band in (None, *self._edges)}
                self._conditions = Conditions(self._low, values["anatomy"].shape, bands)
        for row in range(len(time) if "position" in values else 0):
            kept = values["fit"][row] >= self.schema.attrs["min_fit"]
            freq = np.searchsorted(self._freqs, values["frequency"][row, kept] - 1e-9)
            # Several points stand for a patch.
            points = values.get("points", values["position"][:, :, None])[row, kept]
            each = points.shape[1]
            cloud = Cloud(
                points.reshape(-1, 3).astype(np.float32),
                values["energy"][row, kept].repeat(each) * self._scale / each,
                freq.clip(max=len(self._freqs) - 1).repeat(each),
            )
            self._recent.windows.append(cloud._replace(blur=contrast.PATCHY) if each > 1 else cloud)
            self._deep = float(values["deep"][row]) if "deep" in values else 0.0
            if self._conditions and "label" in values and kept.any():
                cloud, seconds = cloud.moved(self._to_mri), float(values["duration"][row])
                self._conditions.add(str(values["label"][row]), cloud, seconds)

    @property
    def _low(self) -> Floats:
        return 1000 * self._standing["anatomy_to_mri"][:3, 3]

    @property
    def _to_mri(self) -> Floats:
        return 1000 * self._standing["head_to_mri"][:3]

    def _inside(self, band: str | None) -> Mask:
        low, high = self._edges.get(band, (0, np.inf))
        return (low <= self._freqs) & (self._freqs < high)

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
        count = len(self._recent.windows) if self.span.currentIndex() else 1
        cloud = (self._recent.mean(count) if self._recent.windows else _NOTHING).moved(self._to_mri)
        band = self.band.currentData()
        if names := self.span.currentData():
            what = self._draw_contrast(names, band)
        else:
            what = self._draw_energy(cloud.where(self._inside(band)[cloud.freq]), count)
        for curve, part in ((self.whole, cloud), (self.partial, cloud.near(self.point, RADIUS))):
            curve.setData(self._freqs, np.sqrt(part.spectrum(len(self._freqs))))
        self._shade.setVisible(self.band.currentIndex() > 0)
        edges = self._edges.get(band, (0, np.inf))
        self._shade.setRegion(np.clip(edges, self._freqs[0], self._freqs[-1]))
        self._explain(what)

    def _move_to(self, peak: Floats | None) -> None:
        if peak is not None and self.follow.isChecked():
            self.point = peak
        last = self._low + self._standing["anatomy"].shape - 1
        self.point = np.rint(self.point).clip(self._low, last)

    def _draw_energy(self, shown: Cloud, count: int) -> str:
        volume, peak, attrs = self._standing["anatomy"], shown.peak(), self.schema.attrs
        top = 1.0 if peak is None else float(shown.near(peak, 3 * shown.blur).weights(peak).sum())
        self._move_to(peak)
        for slice_ in self.slices:
            energy = shown.section(slice_.axis, self.point[slice_.axis], self._low, volume.shape)
            slice_.draw(volume, self._low, self.point, energy, top or 1.0)
        thousands = 3 * int(np.log10(top or 1.0) // 3)
        factor = f"10{str(thousands).translate(_RAISED)} " * bool(thousands)
        self.key.show_range(0, top / 10.0**thousands, f"Energy ({factor}{self._squared})")
        what = f"Mean of {count} windows" if count > 1 else "The latest window"
        if not self._recent.windows:
            what = "Waiting for the first window"
        return (
            f"{what} of {attrs['window']:g} s, in {1000 * attrs['spacing']:g} mm cells, blurred to "
            f"{shown.blur:g} mm"
        )

    def _draw_contrast(self, names: list[str], band: str | None) -> str:
        assert self._conditions
        volume, found = self._standing["anatomy"], self._conditions.contrast(names, band)
        self._move_to(found.peak if found else None)
        top = max(found.top if found else 0.0, 1.0)
        for slice_ in self.slices:
            plane = np.zeros(np.array(volume.shape)[slice_.axes])
            if found:
                plane = found.section(slice_.axis, self.point[slice_.axis], volume.shape)
                index = int(self.point[slice_.axis] - self._low[slice_.axis])
                plane *= volume.take(index, slice_.axis) > 0
            slice_.draw(volume, self._low, self.point, plane - top / 2, top / 2)
        self.key.show_range(top / 2, top, "Rise (dB)")
        counts = " and ".join(str(self._conditions.windows[name]) for name in names)
        if not found:
            return f"Not yet: the conditions have had {counts} windows"
        return f"From {counts} windows, blurred to {contrast.BLUR:g} mm"

    def _explain(self, what: str) -> None:
        attrs, to_mri = self.schema.attrs, self._to_mri
        position = np.linalg.solve(to_mri[:, :3], self.point - to_mri[:, 3])
        self.note.setText(
            f"{what}  ·  {attrs['frame']} coordinates; in the head frame the cursor is at "
            f"[{', '.join(f'{x:.3f}' for x in position)}] m  ·  click or drag to move it"
        )
        self.caution.setVisible(self._deep > 0.5 and attrs.get("model") == "dipole")
        self.caution.setText(
            f"{self._deep:.0%} of the energy lies deep, as one dipole puts a broad source: "
            'compare with model = "patches"'
        )
