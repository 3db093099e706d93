"""The leading band of each channel over time."""

import numpy as np

from sinks.viewer import plots, style
from sinks.viewer.keys import Legend
from sinks.viewer.panels.bands.strip import BLANK, Strip
from sinks.viewer.rolling import Rolling
from sinks.viewer.view import View
from streamer.chunk import Floats, Mask
from streamer.result import Array, Schema

BAD, BAD_COLOUR = BLANK - 1, "#b8bec6"


class Raster(Strip):
    """`order` holds the channels to show, from the top."""

    def __init__(self, schema: Schema, view: View) -> None:
        names = [*map(style.category, range(BAD)), BAD_COLOUR, style.PAPER]
        super().__init__(schema, view, "Channel", np.array([style.rgba(name) for name in names]))
        self.plot.invertY()
        self.plot.getViewBox().sigResized.connect(view.redraw)
        bands = zip(map(str, schema.coords["band"]), names, strict=False)
        self.key = Legend([*bands, ("bad", BAD_COLOUR), ("none", style.PAPER)])
        self._labels = [str(label) for label in schema.coords["channel"]]
        self.order = np.arange(len(self._labels))
        self._codes = Rolling()
        self._named: object = None

    def add(self, time: Floats, leading: Array, bad: Mask) -> None:
        self._codes.add(time, np.where(bad, BAD, leading.astype(np.uint8)))  # -1 becomes BLANK

    def draw(self) -> None:
        self.set_axes(len(self.order))
        height = self.plot.getViewBox().height()
        if (named := (height, self.order.tolist())) != self._named:
            self._named = named
            names = [self._labels[i] for i in self.order.tolist()]
            plots.name_rows(self.plot, names, height / len(names))
        if len(self._codes):
            times = self.times()
            rows, known = self._codes.nearest(times, self.within)
            codes = self._codes.values[rows][:, self.order]
            codes[~known] = BLANK
            self.show(codes.T, times)
