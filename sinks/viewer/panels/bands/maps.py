"""Scalp maps of the dominant band and of each band's intensity."""

import math

import numpy as np
from PySide6.QtWidgets import QGridLayout, QWidget

from sinks.viewer import style
from sinks.viewer.keys import ColourBar
from sinks.viewer.panels.bands.raster import BAD_COLOUR
from sinks.viewer.rolling import Rolling
from sinks.viewer.scalp import Scalp, ScalpMap
from sinks.viewer.view import View
from streamer.chunk import Floats, Mask
from streamer.result import Array, Schema

WINDOW = 2.0  # seconds that are averaged; single frames flicker
_MOST_MAPS = 12
_FULL = 0.6  # the top of the colour scale; the first of three skeletons gives its band 0.57


class Maps(QWidget):
    """A band is shown as dominant where it was so in most frames of the window."""

    def __init__(self, schema: Schema, view: View, scalp: Scalp) -> None:
        super().__init__()
        self._view = view
        bands, edges = schema.coords["band"], schema.attrs["band_edges"]
        self._colours = np.array([style.rgba(style.category(i)) for i in range(len(bands))])
        self.dominant = ScalpMap(scalp, "Dominant band (hatched: only leads)")
        self.intensities = [
            ScalpMap(scalp, "{} {:g}–{:g} Hz".format(band, *edges[band]))
            for band in bands[:_MOST_MAPS]
        ]
        columns = math.ceil(len(self.intensities) / 2)
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.dominant, 0, 0, 2, 1)
        layout.setColumnStretch(0, 2)
        for index, widget in enumerate(self.intensities):
            layout.addWidget(widget, index // columns, 1 + index % columns)
            layout.setColumnStretch(1 + index % columns, 1)
        key = ColourBar(f"Intensity\n({_FULL:g} or more is yellow)")
        key.show_range(0, _FULL)
        layout.addWidget(key, 0, 1 + columns, 2, 1)
        for widget in (self.dominant, *self.intensities):
            widget.picked.connect(view.choose)
        self._intensity, self._dominant = Rolling(WINDOW), Rolling(WINDOW)

    def use(self, scalp: Scalp) -> None:
        for widget in (self.dominant, *self.intensities):
            widget.scalp, widget.pixels = scalp, None

    def add(self, time: Floats, intensity: Array, dominant: Array, bad: Mask) -> None:
        self._intensity.add(time, np.where(bad[..., None], np.nan, intensity))
        self._dominant.add(time, np.where(bad, -1, dominant))

    def draw(self) -> None:
        if not len(self._intensity):
            return
        newest = self._intensity.time[-1]
        _, intensity = self._intensity.between(newest - WINDOW, newest)
        _, dominant = self._dominant.between(newest - WINDOW, newest)
        good = np.isfinite(intensity[..., 0]).sum(axis=0)
        mean = np.nansum(intensity, axis=0) / np.where(good, good, np.nan)[:, None]
        leading = np.nan_to_num(mean).argmax(axis=1)
        colours = self._colours[leading]
        weak = 2 * (dominant == leading).sum(axis=0) <= good
        flat = (mean == 0).all(axis=1)  # no skeleton at all, which is not a low intensity
        colours[flat], mean[flat] = style.rgba(style.PAPER), np.nan
        colours[good == 0] = style.rgba(BAD_COLOUR)
        for widget in (self.dominant, *self.intensities):
            widget.chosen = self._view.channel
        self.dominant.show_colours(colours, weak & (good > 0))
        for widget, values in zip(self.intensities, mean.T, strict=False):
            widget.show_values(values, 0, _FULL)
