"""The plots of the FNS panel."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from scipy import fft

from sinks.viewer import plots, style
from sinks.viewer.keys import ColourBar
from streamer.chunk import Floats, Mask
from streamer.result import Array

NO_VALUE = "#b8bec6"
_AXIS = 40  # pixels under a plot that its key leaves free
_MOST_DOTS = 4000


def surface_of(first: Array, second: Array, tau_max: int, theta_max: int) -> Floats:
    """q (tau, theta) of two waveforms, by FFT.

    A pipeline sends only a few surfaces and takes no requests, so the window makes the one that the
    user has chosen from the waveforms, which are far smaller.
    """
    length = len(first)
    later = np.arange(length) + np.arange(1, tau_max + 1)[:, None]
    both = np.array([first, second], dtype=float)
    increments = np.where(later < length, both[:, None] - both[:, later.clip(max=length - 1)], 0)
    padded = fft.next_fast_len(length + theta_max, real=True)
    spectra = fft.rfft(increments, padded)
    theta = np.arange(-theta_max, theta_max + 1)
    sums = fft.irfft(spectra[0].conj() * spectra[1], padded)[:, theta]

    energy = np.pad((increments**2).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    rows, count = np.arange(tau_max)[:, None], length - later[:, :1]
    norm = np.ones_like(sums)
    for own, shift in zip(energy, (theta, -theta), strict=True):
        norm *= own[rows, count - shift.clip(min=0)] - own[:, (-shift).clip(min=0)]
    return np.divide(sums, np.sqrt(norm), out=np.zeros_like(sums), where=norm != 0).clip(-1, 1)


def _plot(x: str = "", y: str = "") -> pg.PlotWidget:
    widget = plots.plot(x, y)
    widget.getPlotItem().setContentsMargins(0, 6, 4, 0 if x else 6)  # room for the outer labels
    return widget


def _painted(values: Array, low: float, high: float, colours: str) -> style.Colours:
    shades = np.nan_to_num((values - low) / (high - low)).clip(0, 1)
    pixels = style.table(colours)[np.round(255 * shades).astype(np.uint8)]
    pixels[np.isnan(values)] = style.rgba(NO_VALUE)
    return pixels


class Surface:
    """q over θ and τ, with a ring on its peak. `tau` and `theta` are in seconds."""

    def __init__(self, tau: Floats, theta: Floats) -> None:
        self._tau, self._theta = 1e3 * tau, 1e3 * theta
        self.plot = _plot("θ (ms)", "τ (ms)")
        self.key = ColourBar("q", style.DIVERGING, _AXIS)
        self.key.show_range(-1, 1)
        step = self._tau[0]
        self._area = QRectF(self._theta[0] - step / 2, step / 2, step * len(theta), step * len(tau))
        self._image = pg.ImageItem()
        self.ring = pg.ScatterPlotItem(size=11, pen=pg.mkPen(style.GREEN, width=2), brush=None)
        middle = pg.InfiniteLine(0, pen=pg.mkPen(style.INK, style=Qt.PenStyle.DotLine))
        for item in (self._image, middle, self.ring):
            self.plot.addItem(item)
        self.plot.setRange(self._area, padding=0)

    def show(self, first: Array, second: Array) -> None:
        self.q = q = surface_of(first, second, len(self._tau), len(self._theta) // 2)
        self._image.setImage(_painted(q, -1, 1, style.DIVERGING), autoLevels=False)
        self._image.setRect(self._area)
        self.ring.clear()
        if np.isfinite(q).all():
            row, column = np.unravel_index(np.abs(q).argmax(), q.shape)
            self.ring.setData([self._theta[column]], [self._tau[row]])


class Spectra:
    """The spectra of the two channels, with the paper's band shaded."""

    def __init__(self, freqs: Floats, band: Sequence[float]) -> None:
        self._shown = (freqs > 0) & (freqs <= 150)
        self._freqs = freqs[self._shown]
        self.plot = _plot("Frequency (Hz)", "Power (dB from peak)")
        if band:
            shade = pg.LinearRegionItem(band, brush=style.FAINT, pen=style.FAINT, movable=False)
            self.plot.addItem(shade)
            shade.setZValue(-1)
        self.curves = [self.plot.plot(pen=colour) for colour in (style.BLUE, style.ORANGE)]
        self._legend = self.plot.addLegend(offset=(-1, 1), labelTextColor=style.INK, verSpacing=-8)
        for curve in self.curves:
            self._legend.addItem(curve, "")
        self.plot.setRange(xRange=(0, self._freqs.max(initial=1)), yRange=(-60, 19), padding=0)

    def show(self, densities: Array, names: Sequence[str]) -> None:
        for curve, density, name in zip(self.curves, densities, names, strict=True):
            shown = density[self._shown].astype(float)
            if (top := shown.max(initial=0)) > 0:
                curve.setData(self._freqs, 10 * np.log10(np.maximum(shown / top, 1e-12)))
            else:
                curve.setData([], [])
            self._legend.getLabel(curve).setText(style.plain(name))


class Matrix:
    """A value for each first channel (row) and second (column). A click calls `choose`."""

    def __init__(
        self, labels: list[str], key: ColourBar, colours: str, choose: Callable[[int, int], None]
    ) -> None:
        self._labels, self._colours, self._choose, self.key = labels, colours, choose, key
        self.plot = _plot()
        self.plot.invertY()
        self.plot.hideAxis("bottom")
        self._area = QRectF(-0.5, -0.5, len(labels), len(labels))
        self._image = pg.ImageItem()
        self.dots = pg.ScatterPlotItem(size=4, pen=None, brush=style.INK)
        self.rings = pg.ScatterPlotItem(size=8, pen=style.ALARM, brush=None)
        self._frame = pg.PlotCurveItem(pen=pg.mkPen(style.VERMILION, width=2))
        for item in (self._image, self.dots, self.rings, self._frame):
            self.plot.addItem(item)
        self.plot.setRange(self._area, padding=0)
        self.plot.scene().sigMouseClicked.connect(self._click)
        self.plot.getViewBox().sigResized.connect(self._name_rows)
        self.plot.setToolTip("Columns are in the order of the rows. Click to choose a pair.")

    def show(
        self, values: Floats, low: float, passed: Mask, ringed: Mask, chosen: tuple[int, int]
    ) -> None:
        """`values` run from `low` to 1. Pairs that have `passed` their test get a dot."""
        self.values = values
        self._image.setImage(_painted(values, low, 1, self._colours), autoLevels=False)
        self._image.setRect(self._area)
        for marks, marked in ((self.dots, passed), (self.rings, ringed)):
            # Only above the diagonal: the mirror image stays in sight, however many there are.
            rows, columns = np.nonzero(np.triu(marked))
            every = 1 + len(rows) // _MOST_DOTS
            marks.setData(columns[::every], rows[::every])
        corners = np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]) / 2
        self._frame.setData(chosen[1] + corners[0], chosen[0] + corners[1])

    def _name_rows(self, *_: object) -> None:
        pixels = self.plot.getViewBox().height() / len(self._labels)
        self.dots.setSize(float(np.clip(pixels / 2.5, 1.5, 5)))
        plots.name_rows(self.plot, self._labels, pixels)

    def _click(self, event: Any) -> None:
        point = self.plot.getViewBox().mapSceneToView(event.scenePos())
        if self._area.contains(point):
            last = len(self._labels) - 1
            self._choose(min(round(point.y()), last), min(round(point.x()), last))
