"""Sources on a cortex. Time counts in seconds from the middle of the event."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import dijkstra

from processors.head import Cortex
from streamer.chunk import Floats

Course = Callable[[Floats], Floats]

_DELAYS = np.linspace(-0.01, 0.01, 21)  # when a wave passes each of its nodes
_HALF = 0.0105  # of the paper's 21 samples


@dataclass(frozen=True)
class Source:
    """Dipoles and their time courses.

    Attributes
    ----------
    positions, normals
        (dipole, xyz).
    courses
        From times to the moments (time, dipole), which sum to about 1 at the peak.
    origin
        Where a wave starts, or the centre of a patch.
    direction
        The first principal direction of a wave's nodes, away from the start. NaN for a patch.
    """

    positions: Floats
    normals: Floats
    courses: Course
    origin: Floats
    direction: Floats


def pulse(times: Floats, width: float = 2 * _HALF) -> Floats:
    """One period of a raised cosine."""
    return np.where(abs(times) < width / 2, 1 + np.cos(2 * np.pi * times / width), 0.0)


def oscillation(times: Floats) -> Floats:
    """The paper's static course ½(1 + cos(πt/2)), with t from 1 to 21 in milliseconds."""
    return (abs(times) < _HALF) * (1 + np.cos(np.pi / 2 * (1000 * times + 11))) / 2


def _periodic(times: Floats) -> Floats:
    """The paper's equation 2."""
    phases = np.pi * (times[:, None] - _DELAYS) / _HALF
    return (abs(times) < _HALF)[:, None] * (1 + np.cos(phases)) / len(_DELAYS)


def _passing(shape: Course | None) -> Course:
    if shape is None:
        return _periodic
    return lambda times: shape(times[:, None] - _DELAYS) / len(_DELAYS)


def travelling(
    cortex: Cortex, start: int, heading: Floats, speed: float, shape: Course | None = pulse
) -> Source:
    """A wave that runs for 20 ms, through the neighbour of `start` that is nearest to `heading`.

    Each node goes through `shape` in turn. None gives the paper's periodic course.
    """
    graph, xyz = cortex.adjacency, cortex.positions

    def around(vertex: int) -> list[int]:
        return graph.indices[graph.indptr[vertex] : graph.indptr[vertex + 1]].tolist()

    normal = cortex.normals[around(start)].sum(axis=0)
    plane = np.eye(3) - np.outer(normal, normal) / (normal @ normal)
    path, covered, lengths = [start], [0.0], speed * (_DELAYS - _DELAYS[0])
    while covered[-1] <= lengths[-1]:
        options = [vertex for vertex in around(path[-1]) if vertex not in path]
        if not options:
            break
        steps = (xyz[options] - xyz[path[-1]]) @ plane
        steps /= np.linalg.norm(steps, axis=1, keepdims=True)
        best = int((steps @ heading).argmax())
        if len(path) == 1:
            heading = steps[best]
        covered.append(covered[-1] + float(np.linalg.norm(xyz[options[best]] - xyz[path[-1]])))
        path.append(options[best])
    nodes, normals = (
        np.column_stack([np.interp(lengths, covered, axis) for axis in values[path].T])
        for values in (xyz, cortex.normals)
    )
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    axis = np.linalg.svd(nodes - nodes.mean(axis=0))[2][0]
    direction = axis * np.sign(axis @ (nodes[-1] - nodes[0]))
    return Source(nodes, normals, _passing(shape), xyz[start], direction)


def static(
    cortex: Cortex,
    centre: int,
    sigma: float = 0.003,
    shape: Course | None = pulse,
    as_wave: bool = True,
) -> Source:
    """A Gaussian patch, `sigma` metres wide along the cortex, that keeps its place.

    With `as_wave` its course is that of all the nodes of a wave of this `shape` together, so that
    only movement tells the two apart. Otherwise it is `shape` itself.
    """
    near = cortex.near(cortex.positions[centre], 2.5 * sigma)
    along = dijkstra(cortex.adjacency[near][:, near], indices=np.searchsorted(near, centre))
    inside = along <= 2.5 * sigma
    patch, weights = near[inside], np.exp(-0.5 * (along[inside] / sigma) ** 2)

    def courses(times: Floats) -> Floats:
        course = _passing(shape)(times).sum(axis=1) if as_wave or shape is None else shape(times)
        return np.outer(course, weights / weights.sum())

    xyz = cortex.positions
    return Source(xyz[patch], cortex.normals[patch], courses, xyz[centre], np.full(3, np.nan))


def in_turn(first: Source, second: Source, later: float) -> Source:
    """Two static sources, of which the second fires `later` seconds after the first."""
    return Source(
        np.vstack([first.positions, second.positions]),
        np.vstack([first.normals, second.normals]),
        lambda times: np.hstack(
            [first.courses(times + later / 2), second.courses(times - later / 2)]
        ),
        first.origin,
        first.direction,
    )
