"""The picture that the viewer draws the tomogram on."""

import numpy as np

from processors.tomography.volume.grid import Grid
from processors.tomography.volume.images import Image
from processors.tomography.volume.space import Space
from streamer.result import Array

_VOXEL = 0.001  # m


def anatomy(space: Space, grid: Grid) -> dict[str, Array]:
    """The MRI around the grid in 256 greys, or else the grid's outline; and where it lies."""
    image = space.mri
    if image is None:
        image = Image(np.zeros(grid.shape, np.float32), grid.to_mri)
        image.voxels[tuple(grid.indices(grid.cells()).T)] = 1
    affine = np.diag([_VOXEL, _VOXEL, _VOXEL, 1])
    corners = grid.indices(grid.coarse) * grid.spacing + grid.to_mri[:3, 3]
    low, high = np.round(corners.min(axis=0) / _VOXEL), np.round(corners.max(axis=0) / _VOXEL)
    margin = round(max(0.008, grid.spacing) / _VOXEL)
    affine[:3, 3] = (low - margin) * _VOXEL
    shape = tuple(int(count) for count in high - low + 2 * margin + 1)
    coarse = np.linalg.norm(image.affine[:3, :3], axis=0).max() > 1.5 * _VOXEL
    voxels = image.sample(affine, shape, order=int(coarse))
    white = np.percentile(voxels[::4, ::4, ::4], 99.5) * (2 if space.mri is None else 1) or 1
    return {
        "anatomy": (voxels.clip(0, white) * (255 / white)).astype(np.uint8),
        "anatomy_to_mri": affine,
        "head_to_mri": space.head_to_mri,
    }
