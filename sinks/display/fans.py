"""How the doubt in a direction is drawn."""

import numpy as np

from streamer.chunk import Floats

UNKNOWN = np.pi / 2  # with so large an error, not even the side is known
_AROUND = np.linspace(0, 2 * np.pi, 24, endpoint=False)[:, None]


def fan(direction: Floats, error: float) -> Floats:
    """(corner, xy): the outline of the cone within `error` of `direction`, as seen along z.

    Its tip is at the origin, and its length is 1.
    """
    from scipy.spatial import ConvexHull

    across, along = np.linalg.svd(direction[None])[2][1:]
    ring = np.cos(_AROUND) * across + np.sin(_AROUND) * along
    angles = error * np.linspace(0, 1, 7)[:, None, None]
    cap = (np.cos(angles) * direction + np.sin(angles) * ring).reshape(-1, 3)
    points = np.vstack([np.zeros(2), cap[:, :2]])
    return points[ConvexHull(points, qhull_options="QJ").vertices]
