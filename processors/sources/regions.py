"""The points that stand for each region, and their lead fields."""

from collections.abc import Mapping

import numpy as np

from processors.tomography.harmonic import continued
from processors.tomography.volume.grid import Grid, transform
from processors.tomography.volume.regions import Region, Regions
from processors.tomography.volume.space import Space
from streamer.chunk import Floats

_SPACING, _MOST_POINTS = 0.0025, 48
_RADIUS = 0.025
_LOBES = {  # the right one's centre in the MRI's frame, in metres
    "frontal": (0.028, 0.04, 0.025),
    "central": (0.038, -0.018, 0.05),
    "parietal": (0.028, -0.06, 0.048),
    "temporal": (0.052, -0.018, -0.012),
    "occipital": (0.022, -0.088, 0.006),
}


def lobes(space: Space) -> dict[str, Region]:
    """A sphere in each lobe. A subject's MRI has another origin, so they go by its middle."""
    to_head, shift = np.asarray(np.linalg.inv(space.head_to_mri), float), np.zeros(3)
    if space.frame != "MNI152":
        points = transform(space.head_to_mri, space.points)
        shift = (points.min(axis=0) + points.max(axis=0)) / 2 - (0.0, -0.018, 0.016)
    return {
        f"{side}_{lobe}": Region(
            tuple(transform(to_head, np.array([sign * x, y, z]) + shift)), _RADIUS
        )
        for lobe, (x, y, z) in _LOBES.items()
        for side, sign in (("left", -1), ("right", 1))
    }


def points_of(space: Space, regions: Mapping[str, Region]) -> tuple[Floats, list[Floats]]:
    """(point, xyz): a centimetre apart all over the head, and evenly within each region."""
    grid = Grid(space, _SPACING)
    cells, found = grid.cells(), []
    for inside in Regions(regions, grid, space.frame).holding(cells):
        places = grid.positions(cells[inside])
        chosen = [int(np.linalg.norm(places - places.mean(axis=0), axis=1).argmin())]
        nearest = np.full(len(places), np.inf)
        while len(chosen) < min(len(places), _MOST_POINTS):  # each as far from the others as can be
            nearest = np.minimum(nearest, np.linalg.norm(places - places[chosen[-1]], axis=1))
            chosen.append(int(nearest.argmax()))
        found.append(places[chosen])
    return grid.positions(grid.coarse), found


def fields_at(space: Space, rows: Floats, groups: list[Floats]) -> list[Floats]:
    """(point, xyz, row) for each group of points, where `rows` (row, channel) mix the channels."""
    fields = continued(space.points, space.field, rows, np.vstack(groups)).astype(float)
    return np.split(fields, np.cumsum([len(group) for group in groups])[:-1])
