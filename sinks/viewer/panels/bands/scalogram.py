"""The wavelet energy of one channel, with its skeletons."""

import math

import numpy as np

from sinks.viewer import style
from sinks.viewer.keys import ColourBar
from sinks.viewer.panels.bands.strip import BLANK, Strip
from sinks.viewer.rolling import Rolling
from sinks.viewer.view import View
from streamer.channels.units import usual_unit
from streamer.chunk import Floats
from streamer.result import Array, Schema

SKELETONS = (style.VERMILION, style.PAPER, style.INK)  # by rank
SHADES = BLANK - len(SKELETONS)  # colour indices for energy; those of the skeletons follow
_RANGE, _NOTCH = 30.0, 5.0  # dB: of the colours, and the steps in which they follow the signal
_FINE = 50  # stored steps in a dB
_NOTHING = -(2**15)
_LEAST_ROWS = 128  # of the image, so that a skeleton is a thin line


class Scalogram(Strip):
    """Keeps the energy of every channel, so that a newly chosen one shows with its past."""

    def __init__(self, schema: Schema, view: View) -> None:
        shades = style.table()[np.linspace(0, 255, SHADES).astype(int)]
        colours = np.vstack([shades, *map(style.rgba, (*SKELETONS, style.PAPER))])
        super().__init__(schema, view, "Frequency (Hz)", colours)
        self.key = ColourBar("Energy (dB)", below=42)
        self.key.show_range(-_RANGE, 0)
        self.freqs = np.array(schema.coords["freq"], float)
        self._lags = schema.attrs["look_ahead_periods"] / self.freqs
        self._energy, self._skeleton = Rolling(), Rolling()
        self._top, self._flat = math.inf, schema.attrs.get("flatten", False)
        self._label_axis(schema)

    def add_energy(self, time: Floats, energy: Array) -> None:
        with np.errstate(divide="ignore", invalid="ignore"):
            level = np.log10(energy) * (10 * _FINE)
        self._energy.add(time, np.fmin(np.fmax(level, _NOTHING), 2**15 - 1).astype(np.int16))

    def add_skeleton(self, time: Floats, skeleton: Array) -> None:
        self._skeleton.add(time, skeleton)

    def draw(self, channel: int, unit: str) -> None:
        self.set_axes(len(self.freqs))
        if not (len(self._energy) and len(self._skeleton)):
            return
        times, count = self.times(), len(self.freqs)
        rows, known = self._energy.nearest(times, self.within)
        stored = self._energy.values[rows, channel].T
        factor, name = (1.0, "") if self._flat else usual_unit(unit)
        level = stored / np.float32(_FINE) + np.float32(20 * math.log10(factor))
        self._follow(level[::2, ::4][(known & (stored > _NOTHING))[::2, ::4]], name)
        shades = ((level - self.key.low) * (SHADES / _RANGE)).clip(0, SHADES - 1).astype(np.uint8)
        shades[:, ~known] = BLANK

        thick = math.ceil(_LEAST_ROWS / count)
        image = shades.repeat(thick, axis=0)
        rows, known = self._skeleton.nearest(times, self.within)
        for rank in reversed(range(len(SKELETONS))):
            hertz = self._skeleton.values[rows, channel, rank]
            columns = np.flatnonzero(known & np.isfinite(hertz))
            places = thick * self._row_of(hertz[columns]).round().astype(int) + thick // 2
            image[places, columns] = SHADES + rank
            if rank == 0:
                image[(places - 1).clip(min=0), columns] = SHADES

        # A live frame tells of an earlier instant at each frequency: draw it at that instant.
        shifts = np.round(self._lags / self.step).astype(int).repeat(thick)
        for row in np.flatnonzero(shifts):
            image[row, : -shifts[row]] = image[row, shifts[row] :]
            image[row, -shifts[row] :] = BLANK
        self.show(image, times)

    def _follow(self, levels: Array, unit: str) -> None:
        """Move the colour scale in notches, and only when the signal has left it."""
        if len(levels):
            place = int(0.995 * (len(levels) - 1))
            peak = float(np.partition(levels, place)[place])
            if abs(peak - self._top) > _NOTCH:
                self._top = _NOTCH * round(peak / _NOTCH)
            unit = f"({unit})" if "/" in unit else unit or "unit"
            against = "over 1/f" if self._flat else f"re 1 {unit}² s"
            self.key.show_range(self._top - _RANGE, self._top, f"Energy\n(dB {against})")

    def _row_of(self, hertz: Array) -> Floats:
        return np.interp(np.log(hertz.clip(min=1e-9)), np.log(self.freqs), range(len(self.freqs)))

    def _label_axis(self, schema: Schema) -> None:
        """Ticks at the edges of the bands and of the grid, as far as they have room."""
        low, high = self.freqs[0], self.freqs[-1]
        edges = {edge for band in schema.attrs["band_edges"].values() for edge in band}
        ticks: list[tuple[float, str]] = []
        for hertz in sorted({low, high, *(edge for edge in edges if low < edge < high)}):
            row = float(self._row_of(np.array(hertz)))
            if not ticks or row - ticks[-1][0] > len(self.freqs) / 10:
                ticks.append((row, f"{hertz:.3g}"))
        axis = self.plot.getAxis("left")
        axis.setStyle(hideOverlappingLabels=False, tickLength=4)
        axis.setTicks([ticks])
