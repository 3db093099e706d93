"""Carrying maps from one cortical mesh to another, by the direction of each vertex."""

import itertools
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from processors.head import Cortex
from processors.head.cortex import Indices
from processors.head.meshes import as_cortex
from streamer.chunk import Floats
from streamer.errors import NeurotideError

ANGLE = 5.0  # degrees: the paper's γ
_SAMPLE = 1200  # vertices that are aligned at first
_ROUGH, _FINE = 5, 15  # rounds
_CANDIDATES, _BLUR = 12, 0.002  # m
_UNLIKE = 0.006  # m: two cortices lie about 3 mm apart


def align(positions: Floats, triangles: Indices, cortex: Cortex) -> Cortex:
    """A mesh in any right-handed axes and any unit, laid over `cortex` by an affine map.

    Either may be one hemisphere. Every way to match their principal axes is tried, and the best
    is refined by iterating on closest points.
    """
    if len(positions) < 100 or np.linalg.matrix_rank(positions - positions[0]) < 3:
        raise NeurotideError("The mesh is too small or flat to be a cortex. Choose another.")
    sides = [cortex.positions[cortex.hemisphere == side] for side in np.unique(cortex.hemisphere)]
    if len(sides) == 1:  # a whole mesh cannot be laid over half a brain, so mirror the half
        sides.append(sides[0] * [-1, 1, 1])
    points = np.column_stack([positions, np.ones(len(positions))])
    some, tries = _some(points), []
    for goal in (np.vstack(sides), *sides):
        few = _some(goal)
        rough = [_refine(some, few, start, _ROUGH) for start in _starts(positions, goal)]
        for _, affine in sorted(rough, key=lambda attempt: attempt[0])[:3]:
            tries.append((*_refine(_some(points, 3), _some(goal, 3), affine, _FINE), goal))
    _, affine, goal = min(tries, key=lambda attempt: attempt[0])
    apart, affine = _refine(_some(points, 8), _some(goal, 8), affine, _FINE)
    if apart > _UNLIKE:
        raise NeurotideError(
            f"The mesh does not look like this cortex: at best they lie {1000 * apart:.0f} mm "
            "apart. Give a folded cortex, or one hemisphere of it."
        )
    return as_cortex(points @ affine, triangles)


def carry(maps: Floats, source: Cortex, target: Cortex, angle: float = ANGLE) -> Floats:
    """Maps (source vertex, map) on an aligned `target`; zero in a hemisphere that `source` lacks.

    Each hemisphere is centred on its geometric median. Vertices are linked from both meshes, so
    that a fold which only one of them has is not passed over.
    """
    carried = np.zeros((len(target), maps.shape[1]), maps.dtype)
    for side in np.intersect1d(source.hemisphere, target.hemisphere):
        givers, takers = (np.flatnonzero(mesh.hemisphere == side) for mesh in (source, target))
        ours, theirs = source.positions[givers], target.positions[takers]
        ours, theirs = ours - geometric_median(ours), theirs - geometric_median(theirs)
        links = _links(theirs, ours, angle) / len(theirs) + _links(ours, theirs, angle).T / len(
            ours
        )
        carried[takers] = links @ maps[givers] / links.sum(axis=1)[:, None]
    return carried


def _links(these: Floats, those: Floats, angle: float) -> Any:
    """Sparse (these, those), with rows that sum to 1, over directions within `angle` degrees.

    A direction may pierce several folds, so the nearest count most.
    """
    count = min(_CANDIDATES, len(those))
    distances, near = KDTree(those).query(these, range(1, count + 1))
    cosines = np.einsum("vnx,vx->vn", _directions(those)[near], _directions(these))
    # Where the cone is empty, the nearest direction serves.
    within = cosines >= np.minimum(np.cos(np.radians(angle)), cosines.max(axis=1, keepdims=True))
    squares = np.where(within, distances**2, np.inf)
    weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / (2 * _BLUR**2))
    weights /= weights.sum(axis=1, keepdims=True)
    rows = count * np.arange(len(these) + 1)
    return sparse.csr_array((weights.ravel(), near.ravel(), rows), shape=(len(these), len(those)))


def geometric_median(points: Floats) -> Floats:
    """The point of least mean distance to `points`, by Weiszfeld's iteration from their mean."""
    centre = points.mean(axis=0)
    for _ in range(50):
        weights = 1 / np.maximum(np.linalg.norm(points - centre, axis=1), 1e-12)
        centre = weights @ points / weights.sum()
    return centre


def _directions(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)


def _some(points: Floats, times: int = 1) -> Floats:
    return points[np.random.default_rng(0).permutation(len(points))[: times * _SAMPLE]]


def _starts(points: Floats, goal: Floats) -> list[Floats]:
    """(4, 3) similarities that lay principal axes on principal axes, with no mirroring."""
    (own, ours), (other, theirs) = (np.linalg.eigh(np.cov(cloud.T)) for cloud in (points, goal))
    starts = []
    # Two axes of about the same length may come in either order.
    for order in ([0, 1, 2], [1, 0, 2], [0, 2, 1]):
        for signs in itertools.product((1, -1), repeat=3):
            turn = (ours * signs) @ theirs[:, order].T * np.sqrt(other.sum() / own.sum())
            if np.linalg.det(turn) > 0:
                starts.append(np.vstack([turn, goal.mean(axis=0) - points.mean(axis=0) @ turn]))
    return starts


def _refine(points: Floats, goal: Floats, affine: Floats, rounds: int) -> tuple[float, Floats]:
    """The RMS distance between the clouds, taken both ways so that neither shrinks, and the map."""
    tree = KDTree(goal)
    for _ in range(rounds):
        moved = points @ affine
        (there, forth), (here, back) = tree.query(moved), KDTree(moved).query(goal)
        pairs = np.vstack([points, points[back]]), np.vstack([goal[forth], goal])
        affine = np.linalg.lstsq(*pairs)[0]
    return float(np.sqrt(np.mean(np.append(there, here) ** 2))), affine
