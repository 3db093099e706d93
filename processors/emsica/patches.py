"""Small overlapping patches of cortex. A map is a sum of them, which makes it smooth."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from processors.head import Cortex

WIDTH = 0.006  # m along the cortex: the standard deviation of a patch
_SPACING = 1.0  # widths between centres
_REACH = 3.0  # widths
_BATCH = 256


def patches(cortex: Cortex, width: float = WIDTH) -> Any:
    """(patch, vertex) CSR array of Gaussians that each sum to 1, and together cover the cortex."""
    graph = cortex.adjacency if len(cortex.triangles) else _neighbours(cortex, _REACH * width)
    centres = _centres(graph, _SPACING * width)
    parts = []
    for first in range(0, len(centres), _BATCH):
        along = dijkstra(graph, indices=centres[first : first + _BATCH], limit=_REACH * width)
        rows, columns = np.nonzero(along < np.inf)
        heights = np.exp(-0.5 * (along[rows, columns] / width) ** 2)
        heights /= np.bincount(rows, heights)[rows]
        parts.append(sparse.csr_array((heights, (rows, columns)), shape=along.shape))
    return sparse.vstack(parts, format="csr")


def _neighbours(cortex: Cortex, reach: float) -> Any:
    """Straight lines stand in for edges where the sources form no mesh."""
    tree = KDTree(cortex.positions)
    return sparse.csr_array(tree.sparse_distance_matrix(tree, reach, output_type="coo_matrix"))


def _centres(graph: Any, spacing: float) -> list[int]:
    """Vertices such that every other lies within `spacing` of one."""
    starts, ends, lengths = graph.indptr.tolist(), graph.indices.tolist(), graph.data.tolist()
    distance, centres = [spacing] * graph.shape[0], []
    for centre in range(graph.shape[0]):
        if distance[centre] < spacing:
            continue
        centres.append(centre)
        distance[centre], front = 0.0, [centre]
        for vertex in front:
            for edge in range(starts[vertex], starts[vertex + 1]):
                if (reached := distance[vertex] + lengths[edge]) < distance[ends[edge]]:
                    distance[ends[edge]] = reached
                    front.append(ends[edge])
    return centres
