"""From a window to its oscillations and their cells, on the channels that are good in it."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from processors.head import Sensors, whitener
from processors.head.sensors import FEWEST
from processors.tomography import background
from processors.tomography.oscillations import Oscillations, fourier, split
from processors.tomography.patches import Fitted, Patches
from processors.tomography.search import Search
from processors.tomography.volume.grid import Grid, Indices
from processors.tomography.volume.shell import Shell
from processors.tomography.volume.space import Space
from processors.tomography.windows import Window
from streamer.chunk import Floats, Mask
from streamer.errors import listed, log

_FLAT = 1e-6  # of the usual range of the channel's type
_MOSTLY_GOOD = 0.1  # the share of bad samples that a channel may have, if most channels have some


class Located(NamedTuple):
    """`cells` and `fit` are (bin, 2). The patterns of `parts` are over the locator's rows.

    `broad` (bin, 2) marks those that went to `patches`, which has one entry for each of them, as
    has their `spread` (oscillation, node). Their `cells` are the centres.
    """

    parts: Oscillations
    cells: Indices
    fit: Floats
    broad: Mask
    patches: Fitted | None = None
    spread: Floats | None = None


def weighted_rows(sensors: Sensors) -> Floats:
    """(row, channel): takes out the reference and the projectors, and keeps the first type's unit.

    Its rows are orthonormal for one type of sensor. Further types are weighed by typical noise.
    """
    rows = whitener(sensors)
    return rows / np.linalg.norm(rows[:, np.array(sensors.types) == sensors.types[0]], 2)


class Locator:
    """`to_channels` (row, channel) takes patterns and signals back to the channels.

    With a `shell`, patches on it compete with the dipoles.
    """

    def __init__(self, space: Space, grid: Grid, unmix: bool, shell: Shell | None = None) -> None:
        self._sensors, self._unmix, self._shell = space.sensors, unmix, shell
        self._rows = weighted_rows(space.sensors)
        self.to_channels = np.linalg.pinv(self._rows).T
        self._search = Search.through(space, grid, self._rows)
        self._patches = Patches(shell, self._search) if shell else None
        self._reduced: tuple[bytes, Floats, Search, Patches | None] | None = None
        self._named = np.zeros(len(space.sensors), bool)

    def compile(self) -> None:
        self._search.locate(self._rows.T[:1])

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
        probes = background.probes(bins, len(data)) if self._shell else np.empty(0, int)
        coefficients = fourier(data, np.append(bins, probes))
        coefficients[:, out] = 0
        coefficients = coefficients @ self._rows.T
        search, patches = self._search, self._patches
        if out.any():
            directions, search, patches = self._without(out)
            coefficients -= coefficients @ directions.T @ directions
        parts = split(coefficients[: len(bins)])
        cells, fit = search.locate(parts.pattern)
        if self._unmix:
            parts, cells, fit = search.unmix(parts, cells, fit)
        if patches is None or self._shell is None:
            return Located(parts, cells, fit, np.zeros(cells.shape, bool))

        around = split(coefficients[len(bins) :])
        missed = np.nan_to_num(around.energy * (1 - search.locate(around.pattern)[1]))
        usual, left = (
            background.level(bins, probes, x.mean(axis=1)) for x in (around.energy, missed)
        )
        rivals = patches.fit(parts.pattern.reshape(cells.size, -1))
        rival = rivals.fit.reshape(cells.shape)
        broad = ~background.keeps_dipole(parts.energy, fit, rival, usual, left)
        chosen = Fitted(*(values[broad.ravel()] for values in rivals))
        cells[broad], fit[broad] = self._shell.cells[chosen.nodes[:, 0]], chosen.fit
        return Located(parts, cells, fit, broad, chosen, patches.spread(chosen))

    def _without(self, out: Mask) -> tuple[Floats, Search, Patches | None]:
        """All that a channel holds lies along its column: without that, the channel is out."""
        if self._reduced is None or self._reduced[0] != out.tobytes():
            self._reduced = None  # frees its memory first
            columns = self._rows[:, out] / (np.linalg.norm(self._rows[:, out], axis=0) + 1e-300)
            directions = linalg.orth(columns, 1e-6).T
            search = self._search.without(directions)
            patches = Patches(self._shell, search) if self._shell else None
            self._reduced = out.tobytes(), directions, search, patches
        return self._reduced[1:]
