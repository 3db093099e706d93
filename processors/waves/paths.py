"""The paper's paths over the mesh, and the nodes along them."""

import numpy as np
from numba import njit

from processors.head.cortex import Cortex, Indices
from streamer.chunk import Floats

DURATION, NODES = 0.02, 21  # a wave passes a node every millisecond
DELAYS = np.linspace(0, DURATION, NODES)


def paths_from(cortex: Cortex, starts: Indices, length: float) -> tuple[Indices, Floats]:
    """One path through each neighbour of each start, `length` metres long unless it is trapped.

    Returns
    -------
    vertices, covered
        (start, direction, step): the vertices, and the metres along the path to each. A path
        repeats its last entry. A start with fewer neighbours than others has -1 for the rest.
    """
    graph = cortex.adjacency
    directions = int(np.diff(graph.indptr)[starts].max())
    steps = 4 + int(3 * length / graph.data[:: max(1, graph.nnz // 1000)].mean())
    vertices = np.full((len(starts), directions, steps), -1)
    covered = np.zeros(vertices.shape)
    _walk(
        graph.indptr,
        graph.indices,
        cortex.positions,
        cortex.normals,
        starts,
        length,
        vertices,
        covered,
    )
    return vertices, covered


@njit(cache=True, nogil=True)
def _walk(
    first: Indices,
    neighbours: Indices,
    xyz: Floats,
    normals: Floats,
    starts: Indices,
    length: float,
    vertices: Indices,
    covered: Floats,
) -> None:
    for s, start in enumerate(starts):
        nx = ny = nz = 0.0
        for edge in range(first[start], first[start + 1]):
            nx += normals[neighbours[edge], 0]
            ny += normals[neighbours[edge], 1]
            nz += normals[neighbours[edge], 2]
        square = nx * nx + ny * ny + nz * nz + 1e-30
        for d in range(first[start + 1] - first[start]):
            path, hx, hy, hz = vertices[s, d], 0.0, 0.0, 0.0
            path[0] = start
            for step in range(1, len(path)):
                here, best = path[step - 1], -2.0
                path[step], covered[s, d, step] = here, covered[s, d, step - 1]
                if covered[s, d, step] >= length:
                    continue
                for edge in range(first[here], first[here + 1]):
                    other, allowed = neighbours[edge], step > 1 or edge == first[here] + d
                    for earlier in range(step):
                        allowed = allowed and path[earlier] != other
                    if not allowed:
                        continue
                    x = xyz[other, 0] - xyz[here, 0]
                    y = xyz[other, 1] - xyz[here, 1]
                    z = xyz[other, 2] - xyz[here, 2]
                    stride = (x * x + y * y + z * z) ** 0.5
                    rise = (x * nx + y * ny + z * nz) / square
                    x, y, z = x - rise * nx, y - rise * ny, z - rise * nz
                    flat = (x * x + y * y + z * z) ** 0.5 + 1e-30
                    if step == 1:
                        hx, hy, hz = x / flat, y / flat, z / flat
                    cosine = (x * hx + y * hy + z * hz) / flat
                    if cosine > best:
                        best, path[step] = cosine, other
                        covered[s, d, step] = covered[s, d, step - 1] + stride


@njit(cache=True, nogil=True)
def along(
    vertices: Indices, covered: Floats, values: Floats, speeds: Floats, mix: Floats
) -> Floats:
    """`values` (vertex, column) interpolated at the nodes, and then summed by `mix` (row, node).

    Returns (start, speed, direction, row, column), which is zero where there is no path.
    """
    starts, directions, steps = vertices.shape
    rows, columns = len(mix), values.shape[1]
    mixed = np.zeros((starts, len(speeds), directions, rows, columns))
    shares = np.zeros((steps, rows))
    for s in range(starts):
        for d in range(directions):
            if vertices[s, d, 0] < 0:
                continue
            for v in range(len(speeds)):
                step = 1
                for node in range(NODES):
                    distance = speeds[v] * DURATION * node / (NODES - 1)
                    while step < steps - 1 and covered[s, d, step] < distance:
                        step += 1
                    behind, ahead = covered[s, d, step - 1], covered[s, d, step]
                    part = 1.0 if distance >= ahead else (distance - behind) / (ahead - behind)
                    for row in range(rows):
                        shares[step - 1, row] += (1 - part) * mix[row, node]
                        shares[step, row] += part * mix[row, node]
                for passed in range(step + 1):
                    value = values[vertices[s, d, passed]]
                    for row in range(rows):
                        share, out = shares[passed, row], mixed[s, v, d, row]
                        shares[passed, row] = 0.0
                        for column in range(columns):
                            out[column] += share * value[column]
    return mixed
