"""Drawing a cortex with no graphics card: triangles into a depth buffer."""

import numba
import numpy as np

from streamer.chunk import Floats
from streamer.result import Array

_SMOOTHING = 60  # rounds, on a mesh of 20,000 vertices
_MOST_SMOOTHING = 200
_LIGHT = np.array([-0.3, 0.4, 0.87])  # from the upper left, in the screen's axes


class Mesh:
    """A cortex in the head frame, folded or inflated."""

    def __init__(self, positions: Floats, triangles: Array, hemisphere: Array, depth: Array):
        self.positions, self.hemisphere = np.array(positions, float), hemisphere
        self.triangles = np.array(triangles, np.int64).reshape(-1, 3)
        if self.triangles.size and not 0 <= self.triangles.min() <= self.triangles.max() < len(
            self
        ):
            raise ValueError("the triangles name vertices that the cortex lacks")
        self.grey = 0.8 - 0.13 * np.tanh(3 * np.asarray(depth, float))
        self._shapes: dict[bool, tuple[Floats, Floats]] = {}

    def __len__(self) -> int:
        return len(self.positions)

    def shape(self, inflated: bool) -> tuple[Floats, Floats]:
        """(vertex, xyz) within the unit sphere, and the normals."""
        if inflated not in self._shapes:
            points = self._inflated() if inflated and self.triangles.size else self.positions
            points = points - (points.min(axis=0) + points.max(axis=0)) / 2
            a, b, c = points[self.triangles.T]
            faces, corners = np.repeat(np.cross(b - a, c - a), 3, axis=0), self.triangles.ravel()
            normals = np.column_stack([np.bincount(corners, x, len(self)) for x in faces.T])
            normals = normals if self.triangles.size else points
            normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
            self._shapes[inflated] = points / np.linalg.norm(points, axis=1).max(), normals
        return self._shapes[inflated]

    def _inflated(self) -> Floats:
        """Smoothed until the sulci show, each hemisphere in its old bounds."""
        from scipy import sparse

        ends = self.triangles.ravel(), np.roll(self.triangles, 1, axis=1).ravel()
        links = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(len(self), len(self)))
        links = links + links.T + sparse.eye_array(len(self))
        mean, points = sparse.csr_array(links / links.sum(axis=1)[:, None]), self.positions
        sides = [self.hemisphere == side for side in np.unique(self.hemisphere)]
        for _ in range(min(_MOST_SMOOTHING, 1 + _SMOOTHING * len(self) // len(sides) // 10_000)):
            points = mean @ points
        for side in sides:
            old, new = self.positions[side], points[side]
            stretch = np.ptp(old, axis=0) / np.maximum(np.ptp(new, axis=0), 1e-9)
            points[side] = old.min(axis=0) + (new - new.min(axis=0)) * stretch
        return points


def camera(azimuth: float, elevation: float) -> Floats:
    """Rows: the screen's right, up and towards the eye. Azimuth runs from the nose to the right."""
    a, e = np.radians([azimuth, elevation])
    eye = np.array([np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)])
    right = np.array([-np.cos(a), np.sin(a), 0.0])
    return np.array([right, np.cross(eye, right), eye])


def render(
    mesh: Mesh, inflated: bool, side: int | None, axes: Floats, values: Array, size: int
) -> Array:
    """(row, column, 3): the value, the light and the grey at each pixel. No light is no cortex."""
    points, normals = mesh.shape(inflated)
    screen = points @ (axes * np.array([[1], [-1], [1]])).T * (size / 2 - 1) + size / 2
    light = 0.4 + 0.65 * np.abs(normals @ (_LIGHT @ axes))
    layers = np.column_stack([values, light, mesh.grey])
    shown = np.ones(len(mesh), bool) if side is None else mesh.hemisphere == side
    image = np.zeros((size, size, 3), np.float32)
    if mesh.triangles.size:
        _fill(screen, mesh.triangles, shown, layers, image)
    else:  # dots, the strongest on top
        order = np.flatnonzero(shown)[np.argsort(np.abs(values[shown]))]
        for offset in np.ndindex(3, 3):
            x, y = (screen[order, :2].astype(int) + offset - 1).clip(0, size - 1).T
            image[y, x] = layers[order]
    return image


@numba.njit(cache=True, nogil=True)
def _fill(screen: Floats, triangles: Array, shown: Array, layers: Floats, image: Array) -> None:
    size = len(image)
    nearest = np.full((size, size), -np.inf, np.float32)
    for face in range(len(triangles)):
        a, b, c = triangles[face, 0], triangles[face, 1], triangles[face, 2]
        x, y = screen[a, 0], screen[a, 1]
        bx, by, cx, cy = screen[b, 0] - x, screen[b, 1] - y, screen[c, 0] - x, screen[c, 1] - y
        area = bx * cy - cx * by
        if not (shown[a] and abs(area) > 1e-12):
            continue
        top, bottom = int(y + min(0.0, by, cy)) + 1, int(y + max(0.0, by, cy)) + 1
        left, right = int(x + min(0.0, bx, cx)) + 1, int(x + max(0.0, bx, cx)) + 1
        for row in range(max(top, 0), min(bottom, size)):
            for column in range(max(left, 0), min(right, size)):
                of_b = ((column - x) * cy - cx * (row - y)) / area
                of_c = (bx * (row - y) - (column - x) * by) / area
                of_a = 1 - of_b - of_c
                height = of_a * screen[a, 2] + of_b * screen[b, 2] + of_c * screen[c, 2]
                if min(of_a, of_b, of_c) >= -1e-9 and height > nearest[row, column]:
                    nearest[row, column] = height
                    for k in range(3):
                        mixed = of_a * layers[a, k] + of_b * layers[b, k] + of_c * layers[c, k]
                        image[row, column, k] = mixed
