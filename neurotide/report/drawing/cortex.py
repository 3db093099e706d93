"""Views of a cortical surface, worked out once and then painted with any map."""

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from neurotide.report.drawing.plots import DIVERGING
from streamer.result import Array

# What points right, up and at the eye, in the head frame.
VIEWS = {
    "left": [(0, -1, 0), (0, 0, 1), (-1, 0, 0)],
    "above": [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "below": [(-1, 0, 0), (0, 1, 0), (0, 0, -1)],
    "right": [(0, 1, 0), (0, 0, 1), (1, 0, 0)],
}
_PIXELS = 200


class View:
    """Knows the triangle that each pixel shows."""

    def __init__(self, positions: Array, triangles: Array, side: str) -> None:
        centred = positions - (positions.max(axis=0) + positions.min(axis=0)) / 2
        corners = (centred @ np.transpose(VIEWS[side]))[triangles] / np.abs(centred).max()
        order = corners[..., 2].sum(axis=1).argsort()
        # Triangles are painted from the back, each in the colour that spells its number.
        codes = ((order[:, None] + 1) >> np.array([0, 8, 16]) & 255) / 255
        figure = Figure((1, 1), _PIXELS, facecolor="black")
        axes = figure.add_axes((0, 0, 1, 1), xlim=(-1, 1), ylim=(-1, 1))
        axes.set_axis_off()
        shapes = list(corners[order, :, :2])
        axes.add_collection(PolyCollection(shapes, facecolors=codes, lw=0, antialiased=False))
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        seen = np.asarray(canvas.buffer_rgba())[..., :3] @ np.array([1, 1 << 8, 1 << 16]) - 1
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        facing = np.abs(normals[:, 2]) / np.linalg.norm(normals, axis=1).clip(1e-12)
        self._blank, self._vertices = seen < 0, triangles[seen]
        self._light = 0.55 + 0.4 * facing[seen, None]

    def paint(self, values: Array) -> Array:
        """(row, column, rgb) for `values` (vertex,) from -1 to 1."""
        colours = colormaps[DIVERGING](0.5 + values[self._vertices].mean(axis=2) / 2)
        return np.where(self._blank[..., None], 1.0, colours[..., :3] * self._light)
