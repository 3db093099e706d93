"""A cortex from a bare mesh."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from processors.head.cortex import Cortex, Indices, folding, vertex_normals
from processors.head.template import head_to_mri
from streamer.chunk import Floats

_ONE_SIDED = 0.8  # of a connected piece's vertices, for it to be a hemisphere


def as_cortex(positions: Floats, triangles: Indices) -> Cortex:
    """A mesh that lies in the head frame. Its triangles may run either way round."""
    a, b, c = (positions - positions.mean(axis=0))[triangles.T]
    if np.vdot(a, np.cross(b, c)) < 0:  # the volume that they enclose
        triangles = np.ascontiguousarray(triangles[:, ::-1])
    right, flat = positions[:, 0] > 0, np.zeros(len(positions))
    normals = vertex_normals(positions, triangles)
    # The way to the subject's MRI is unknown, and the template's stands in for it.
    cortex = Cortex(positions, normals, triangles, right.astype(np.int8), flat, head_to_mri())
    pieces = connected_components(cortex.adjacency)[1]
    share = (np.bincount(pieces, right) / np.bincount(pieces))[pieces]
    right = np.where(np.maximum(share, 1 - share) > _ONE_SIDED, share > 0.5, right)
    return replace(cortex, hemisphere=right.astype(np.int8), depth=folding(cortex))
