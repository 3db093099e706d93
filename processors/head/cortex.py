"""The cortical mesh."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from streamer.chunk import Floats

Indices = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Cortex:
    """Source points and the triangles between them. The arrays are shared: never write to them.

    Attributes
    ----------
    positions, normals
        (vertex, xyz) in the head frame: metres, and outward unit vectors.
    triangles
        (triangle, corner), anticlockwise seen from outside. Empty for a volume of sources.
    hemisphere
        (vertex,): 0 for left, 1 for right.
    depth
        (vertex,) for shading, in no unit: positive in a sulcus, negative on a gyrus.
    head_to_mri
        (4, 4) affine, to FreeSurfer's surface RAS in metres. For the template that is MNI305.
    """

    positions: Floats
    normals: Floats
    triangles: Indices
    hemisphere: NDArray[np.int8]
    depth: Floats
    head_to_mri: Floats

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def adjacency(self) -> Any:
        """(vertex, vertex) CSR array that holds the length of each edge."""
        corners = self.triangles
        a, b = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
        ends = (np.append(a, b), np.append(b, a))
        graph = sparse.csr_array((np.ones(2 * len(a)), ends), shape=(len(self), len(self)))
        rows = np.repeat(np.arange(len(self)), np.diff(graph.indptr))
        graph.data = np.linalg.norm(self.positions[rows] - self.positions[graph.indices], axis=1)
        return graph

    @cached_property
    def edges(self) -> Indices:
        """(edge, end), each edge once, with the lower vertex first, in rising order."""
        upper = sparse.triu(self.adjacency, format="coo")
        return np.column_stack([upper.row, upper.col]).astype(np.int64)

    def near(self, point: Floats, radius: float) -> Indices:
        """The vertices within `radius` of `point` in a straight line, in rising order."""
        offsets = self.positions - point
        return np.flatnonzero(np.einsum("vx,vx->v", offsets, offsets) <= radius**2)

    def nearest(self, point: Floats) -> int:
        offsets = self.positions - point
        return int(np.einsum("vx,vx->v", offsets, offsets).argmin())

    def subdivided(self) -> Self:
        """Four triangles for each one. The old vertices stay; one follows for each of `edges`.

        A new vertex lies on the cubic that meets the normals at the ends of its edge, so the
        surface gets smoother as well as finer.
        """
        a, b = self.edges.T
        along = self.positions[b] - self.positions[a]
        bulge = sum(
            sign * np.einsum("ex,ex->e", along, normal)[:, None] * normal
            for sign, normal in ((-1, self.normals[a]), (1, self.normals[b]))
        )
        positions = np.vstack([self.positions, self.positions[a] + along / 2 + bulge / 8])
        ends = np.stack([self.triangles, np.roll(self.triangles, -1, axis=1)])
        codes = ends.min(axis=0) * len(self) + ends.max(axis=0)
        ij, jk, ki = (len(self) + np.searchsorted(a * len(self) + b, codes)).T
        i, j, k = self.triangles.T
        quarters = [(i, ij, ki), (j, jk, ij), (k, ki, jk), (ij, jk, ki)]
        triangles = np.vstack([np.column_stack(corners) for corners in quarters])
        return replace(
            self,
            positions=positions,
            normals=vertex_normals(positions, triangles),
            triangles=triangles,
            hemisphere=np.append(self.hemisphere, self.hemisphere[a]),
            depth=np.append(self.depth, (self.depth[a] + self.depth[b]) / 2),
        )


def vertex_normals(positions: Floats, triangles: Indices) -> Floats:
    """(vertex, xyz): the mean of the triangles' normals, weighted by area. Zero off the mesh."""
    a, b, c = positions[triangles.T]
    faces = np.repeat(np.cross(b - a, c - a), 3, axis=0)
    sums = np.column_stack([np.bincount(triangles.ravel(), x, len(positions)) for x in faces.T])
    return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-30)


def folding(cortex: Cortex) -> Floats:
    """A stand-in for sulcal depth: how far smoothing moves each vertex outwards."""
    links = (cortex.adjacency > 0) + sparse.eye_array(len(cortex))
    smooth, counts = cortex.positions, links.sum(axis=1)[:, None]
    for _ in range(10):
        smooth = links @ smooth / counts
    depth = np.einsum("vx,vx->v", smooth - cortex.positions, cortex.normals)
    return (depth - np.median(depth)) / (2 * depth.std() or 1.0)
