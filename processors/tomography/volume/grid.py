"""The cells, grouped into boxes whose corners are the nodes of a coarser lattice."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.tomography.volume.space import Space
from streamer.chunk import Floats
from streamer.errors import NeurotideError

Indices = NDArray[np.int64]

_LEAST_PITCH = 0.0045  # m between nodes: finer costs memory, and coarser accuracy
_COARSE = 0.01  # m between the cells of the first pass
_ROOM = 0.008  # m around the points
MOST_CELLS = 4_000_000
AROUND = np.array(list(itertools.product((-1, 0, 1), repeat=3)))


def transform(affine: Floats, points: NDArray[Any]) -> Floats:
    return points @ affine[:3, :3].T + affine[:3, 3]


class Grid:
    """Cubic cells along the axes of the MRI. A cell's number is box × side³ + its place in the box.

    Attributes
    ----------
    shape, to_mri, to_head
        Of the volume around the cells, and the affines from its indices to metres.
    side
        Cells along a box's edge.
    inside
        (box, side³): the cells where a source may lie. Every box has one.
    nodes
        (node, xyz) in the head frame.
    stencil, taps
        (box, 64): the 4 × 4 × 4 nodes around a box; (side, 4): their cubic weights along an axis.
    neighbours
        (box, 27), in the order of `AROUND`, with -1 for none.
    coarse, coarse_neighbours
        The cells of the first pass, and for each one its 27 neighbours among them.
    """

    def __init__(self, space: Space, spacing: float) -> None:
        self.spacing = spacing
        self.side = side = math.ceil(_LEAST_PITCH / spacing - 1e-9)
        pitch, points = side * spacing, transform(space.head_to_mri, space.points)
        # The outermost boxes stay empty, so that stencils and neighbours are all in the volume.
        first = np.floor((points.min(axis=0) - _ROOM) / pitch) - 1
        counts = (np.ceil((points.max(axis=0) + _ROOM) / pitch) + 3 - first).astype(int)
        self.shape = tuple(int(count) for count in counts * side)
        self.to_mri = np.diag([spacing, spacing, spacing, 1.0])
        self.to_mri[:3, 3] = first * pitch
        self.to_head = np.linalg.inv(space.head_to_mri) @ self.to_mri

        lattice = transform(self.to_head, side * np.indices(counts).reshape(3, -1).T)
        self._places = np.indices((side,) * 3).reshape(3, -1).T
        self._boxes, self.inside = self._fill(space.depth(lattice).reshape(counts))
        if not 0 < (cells := int(self.inside.sum())) <= MOST_CELLS:
            raise NeurotideError(
                f"The grid has {cells:,} cells, and must have 1 to {MOST_CELLS:,}. Choose a "
                f"{'larger' if cells else 'smaller'} `spacing`."
            )
        around = self._boxes[:, None] + np.indices((4, 4, 4)).reshape(3, -1).T - 1
        wanted = np.ravel_multi_index(tuple(around.T), tuple(counts)).T
        used = np.bincount(wanted.ravel(), minlength=len(lattice)) > 0
        self.nodes, self.stencil = lattice[used], (used.cumsum() - 1)[wanted].astype(np.int32, "C")
        self.taps = np.vander(np.arange(side) / side, 4) @ np.linalg.inv(np.vander([-1, 0, 1, 2]))
        self.neighbours = _neighbours(self._boxes)
        self.coarse, self.coarse_neighbours = self._thin(max(1, round(_COARSE / pitch)))

    def __len__(self) -> int:
        """One more than the highest number that a cell can have."""
        return self.inside.size

    def cells(self) -> Indices:
        """The numbers of all cells that are inside."""
        return np.flatnonzero(self.inside)

    def indices(self, cells: Indices) -> Indices:
        """(..., ijk) in the volume."""
        box, place = np.divmod(cells, self.side**3)
        return self._boxes[box] * self.side + self._places[place]

    def positions(self, cells: Indices) -> Floats:
        """(..., xyz) in the head frame, and NaN for the cell -1."""
        return np.where(cells[..., None] < 0, np.nan, transform(self.to_head, self.indices(cells)))

    def _fill(self, depth: Floats) -> tuple[Indices, NDArray[np.bool_]]:
        """The boxes that hold cells, and those cells, from the depth at the boxes' corners."""
        boxes = np.indices(np.array(depth.shape) - 3).reshape(3, -1).T + 1
        corners = np.indices((2, 2, 2)).reshape(3, -1).T
        shares = self._places[:, None] / self.side
        weights = np.where(corners, shares, 1 - shares).prod(axis=2)
        inside = depth[tuple((boxes[:, None] + corners).T)].T @ weights.T > 0
        return boxes[inside.any(axis=1)], inside[inside.any(axis=1)]

    def _thin(self, step: int) -> tuple[Indices, NDArray[np.int32]]:
        """From each block of step³ boxes, the cell nearest to its middle."""
        blocks, width = self._boxes // step, step * self.side
        corners = (self._boxes % step * self.side - width // 2).astype(np.int16)
        offsets = corners[:, None] + self._places.astype(np.int16)
        distances = np.where(self.inside, np.einsum("bpx,bpx->bp", offsets, offsets), 3 * width**2)
        order = np.argsort(distances.min(axis=1), kind="stable")
        codes = np.ravel_multi_index(tuple(blocks[order].T), tuple(blocks.max(axis=0) + 1))
        chosen = order[np.unique(codes, return_index=True)[1]]
        return chosen * self.side**3 + distances[chosen].argmin(axis=1), _neighbours(blocks[chosen])


def _neighbours(indices: Indices) -> NDArray[np.int32]:
    numbers = np.full(indices.max(axis=0) + 3, -1, np.int32)
    numbers[tuple(indices.T + 1)] = np.arange(len(indices))
    return np.ascontiguousarray(numbers[tuple((indices[:, None] + 1 + AROUND).T)].T)
