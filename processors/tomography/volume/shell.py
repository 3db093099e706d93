"""The outermost centimetre of the cells, which stands for the cortex under the skull."""

import numpy as np
from scipy.spatial import KDTree

from processors.tomography.volume.grid import Grid, Indices
from processors.tomography.volume.space import Space
from streamer.chunk import Mask

_FROM, _TO = 0.001, 0.0105  # m inside the room for sources
_DEEP = 0.022  # m from the nearest node: about 4.5 cm under the scalp


class Shell:
    """Nodes about 1 cm apart.

    Attributes
    ----------
    cells
        (node,) of the grid.
    positions, normals
        (node, xyz) in the head frame.
    offsets
        (node, xyz) from the shell's middle, along the MRI's axes: x crosses the midline.
    """

    def __init__(self, space: Space, grid: Grid) -> None:
        depth = space.depth(grid.positions(grid.coarse))
        self._grid, self.cells = grid, grid.coarse[(depth > _FROM) & (depth < _TO)]
        self.positions = grid.positions(self.cells)
        self._tree = KDTree(self.positions)
        rays = self.positions - grid.positions(grid.coarse).mean(axis=0)
        self.normals = rays / np.linalg.norm(rays, axis=1, keepdims=True)
        self.offsets = grid.spacing * (grid.indices(self.cells) - grid.indices(grid.coarse).mean(0))

    def is_deep(self, cells: Indices) -> Mask:
        return self._tree.query(self._grid.positions(cells))[0] > _DEEP
