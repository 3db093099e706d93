"""From a window to its oscillations and their cells, on the channels that are good in it."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from processors.head import Sensors, whitener
from processors.head.sensors import FEWEST
from processors.tomography.oscillations import Oscillations, fourier, split
from processors.tomography.search import Search
from processors.tomography.volume.grid import Grid, Indices
from processors.tomography.volume.space import Space
from processors.tomography.windows import Window
from streamer.chunk import Floats, Mask
from streamer.errors import listed, log

_FLAT = 1e-6  # of the usual range of the channel's type
_MOSTLY_GOOD = 0.1  # the share of bad samples that a channel may have, if most channels have some


class Located(NamedTuple):
    """`cells` and `fit` are (bin, 2). The patterns of `parts` are over the locator's rows."""

    parts: Oscillations
    cells: Indices
    fit: Floats


def weighted_rows(sensors: Sensors) -> Floats:
    """(row, channel): takes out the reference and the projectors, and keeps the first type's unit.

    Its rows are orthonormal for one type of sensor. Further types are weighed by typical noise.
    """
    rows = whitener(sensors)
    return rows / np.linalg.norm(rows[:, np.array(sensors.types) == sensors.types[0]], 2)


class Locator:
    """`to_channels` (row, channel) takes patterns and signals back to the channels."""

    def __init__(self, space: Space, grid: Grid, unmix: bool) -> None:
        self._sensors, self._unmix = space.sensors, unmix
        self._rows = weighted_rows(space.sensors)
        self.to_channels = np.linalg.pinv(self._rows).T
        self._search = Search.through(space, grid, self._rows)
        self._search.locate(self._rows.T[:1])  # compiles
        self._reduced: tuple[bytes, Floats, Search] | None = None
        self._named = np.zeros(len(space.sensors), bool)

    def left_out(self, window: Window) -> Mask:
        """The channels that are flat, or have a bad sample. A short dropout of most is borne."""
        ranges, types = np.ptp(window.data, axis=0), np.array(self._sensors.types)
        usual = {kind: np.median(ranges[types == kind]) for kind in set(self._sensors.types)}
        flat = ranges <= _FLAT * np.array([usual[kind] for kind in self._sensors.types])
        out = flat | (window.bad > 0)
        if 2 * out.sum() > len(out) or (~out).sum() < FEWEST:
            out = flat | (window.bad > _MOSTLY_GOOD * len(window.data))
        if (new := out & ~self._named).any():
            self._named |= new
            log.warning(
                "Left out of tomography while they are flat or have bad samples: %s.",
                listed(np.array(self._sensors.labels)[new]),
            )
        return out

    def __call__(self, data: Floats, bins: range, out: Mask) -> Located | None:
        """None if too few channels remain."""
        if (~out).sum() < FEWEST:
            return None
        coefficients = fourier(data, bins)
        coefficients[:, out] = 0
        coefficients = coefficients @ self._rows.T
        search = self._search
        if out.any():
            directions, search = self._without(out)
            coefficients -= coefficients @ directions.T @ directions
        parts = split(coefficients)
        cells, fit = search.locate(parts.pattern)
        if self._unmix:
            parts, cells, fit = search.unmix(parts, cells, fit)
        return Located(parts, cells, fit)

    def _without(self, out: Mask) -> tuple[Floats, Search]:
        """All that a channel holds lies along its column: without that, the channel is out."""
        if self._reduced is None or self._reduced[0] != out.tobytes():
            self._reduced = None  # frees its memory first
            columns = self._rows[:, out] / (np.linalg.norm(self._rows[:, out], axis=0) + 1e-300)
            directions = linalg.orth(columns, 1e-6).T
            self._reduced = out.tobytes(), directions, self._search.without(directions)
        return self._reduced[1:]
