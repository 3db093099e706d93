"""Finding the cell whose dipole best explains a pattern: the paper's equation 9, coarse to fine."""

from typing import Self

import numpy as np

from processors.head.template import Singles
from processors.tomography.harmonic import continued
from processors.tomography.kernels import LANES, Tables, climb, coarse_peaks, fields_at
from processors.tomography.oscillations import Oscillations
from processors.tomography.volume.grid import AROUND, Grid, Indices
from processors.tomography.volume.space import Space
from streamer.chunk import Floats
from streamer.result import Array

_SHARE, _STARTS = 0.8, 6  # climb from so many coarse peaks at most, with this share of the best
_BATCH = 256  # patterns in one coarse pass
# Two dipoles replace the SVD if both fit this well, their patterns correlate less than this, and
# they leave no more than this share of what the SVD leaves unexplained.
_GOOD, _ALIKE, _LEFT = 0.8, 0.95, 0.5


class Search:
    """Searches a grid, with `field` (node, xyz, row) as the lead field at its nodes.

    Of the last axis the first `rows` count, and zeros pad it to a multiple of `LANES`.
    `directions` is 2 for MEG alone, which cannot see a radial dipole, and else 3.
    """

    def __init__(self, grid: Grid, field: Singles, rows: int, directions: int) -> None:
        self.grid, self._rows, self.directions = grid, rows, directions
        places = np.indices((grid.side,) * 3).reshape(3, -1).T[:, None]
        against = (AROUND == 0) | (places == np.where(AROUND < 0, 0, grid.side - 1))
        self._tables = Tables(
            field,
            grid.stencil,
            grid.taps.astype(np.float32),
            _padded(np.kron(grid.taps, grid.taps).T),
            grid.inside,
            grid.neighbours,
            (against.all(axis=2) @ (1 << np.arange(27))).astype(np.int32),
            directions,
            np.zeros((len(grid.inside), 6, grid.side**3), np.float32),
            np.zeros(len(grid.inside), bool),
        )
        coarse = self.lead_field(grid.coarse).astype(float)
        gains, axes = np.linalg.eigh(coarse @ coarse.transpose(0, 2, 1))
        gains = np.maximum(gains, 1e-6 * gains[:, -1:] + 1e-30)
        basis = (axes / np.sqrt(gains)[:, None]).transpose(0, 2, 1)[:, -directions:] @ coarse
        self._basis = basis.transpose(2, 1, 0).astype(np.float32).reshape(rows, -1)

    @classmethod
    def through(cls, space: Space, grid: Grid, mixing: Floats) -> Self:
        """For patterns that `mixing` (row, channel) has made from the channels."""
        # A fit does not depend on the lead field's size, and near 1 its squares stay in range.
        size = np.linalg.norm(space.field[:: 1 + len(space.field) // 100] @ mixing.T) / 10
        field = continued(space.points, space.field, mixing / size, grid.nodes)
        return cls(grid, _padded(field), len(mixing), 3 if "eeg" in space.sensors.types else 2)

    def without(self, directions: Floats) -> "Search":
        """For patterns from which the orthonormal `directions` (direction, row) were taken out."""
        field, vectors = self._tables.field, _padded(directions)
        flat = field.reshape(-1, field.shape[2])
        rest = flat @ -vectors.T @ vectors
        rest += flat
        return Search(self.grid, rest.reshape(field.shape), self._rows, self.directions)

    def lead_field(self, cells: Indices) -> Singles:
        """(cell, xyz, row), to a factor that is the same for all cells."""
        return fields_at(self._tables, cells)[..., : self._rows]

    def locate(self, patterns: Floats) -> tuple[Indices, Floats]:
        """For unit patterns (..., row), the cell and the share that its dipole explains.

        A pattern of zeros has the cell -1, and NaN.
        """
        cells, fits, _ = self._peaks(patterns.reshape(-1, 1, patterns.shape[-1]))
        best = np.arange(len(fits)), fits.argmax(axis=1)
        fit = np.where(cells[best] < 0, np.nan, fits[best].clip(0, 1))
        return cells[best].reshape(patterns.shape[:-1]), fit.reshape(patterns.shape[:-1])

    def unmix(
        self, parts: Oscillations, cells: Indices, fits: Floats
    ) -> tuple[Oscillations, Indices, Floats]:
        """Split anew the frequencies whose plane of patterns holds those of two dipoles."""
        places, shares, angles = self._peaks(parts.pattern)
        rows, first = np.arange(len(cells))[:, None], shares.argmax(axis=1)[:, None]
        distinct = abs(np.cos(angles - angles[rows, first])) < _ALIKE
        rivals = np.where(distinct, shares, -1)
        pair = rows, np.column_stack([first, rivals.argmax(axis=1)])
        places, shares, angles = places[pair], shares[pair].clip(0, 1), angles[pair]
        which = (rivals.max(axis=1) >= _GOOD) & (cells >= 0).all(axis=1)
        left = parts.turned(which, angles).amplitude ** 2 * (1 - shares)
        which &= left.sum(axis=1) < _LEFT * (parts.energy * (1 - fits)).sum(axis=1)
        return (
            parts.turned(which, angles),
            np.where(which[:, None], places, cells),
            np.where(which[:, None], shares, fits),
        )

    def _peaks(self, tasks: Floats) -> tuple[Indices, Floats, Floats]:
        singles, peaks = _padded(tasks), []
        for at in range(0, len(tasks), _BATCH):
            batch = singles[at : at + _BATCH]
            scores = batch.reshape(-1, batch.shape[2])[:, : self._rows] @ self._basis
            scores = scores.reshape(*batch.shape[:2], self.directions, -1)
            peaks.append(coarse_peaks(scores, self.grid.coarse_neighbours, _SHARE, _STARTS))
        starts = np.concatenate(peaks)
        order = np.argsort(starts[:, 0])  # neighbours in turn find their nodes in the cache
        starts, back = np.where(starts < 0, -1, self.grid.coarse[starts]), np.argsort(order)
        cells, fits, angles = climb(self._tables, singles[order], starts[order])
        return cells[back], fits[back], angles[back]


def _padded(values: Array) -> Singles:
    count = values.shape[-1]
    padded = np.zeros((*values.shape[:-1], count + -count % LANES), np.float32)
    padded[..., :count] = values
    return padded
