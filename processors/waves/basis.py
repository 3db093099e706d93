"""Basis waves around a place on the cortex, and an event in the same coordinates.

Space is reduced to the field patterns that the paths can make, and time to the span of the nodes'
courses. Both are whitened first. A fit sees nothing outside them, so it loses nothing by that.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from processors.dipoles.background import Noise, Spectrum
from processors.head import Head
from processors.head.cortex import Indices
from processors.waves.paths import DELAYS, DURATION, NODES, along, paths_from
from streamer.chunk import Floats

Course = Literal["pulse", "periodic"]

PERIOD = DURATION * NODES / (NODES - 1)  # the paper's 21 samples at 1 kHz
_EDGE, _MOST_VERTICES = 0.002, 150_000  # a mesh is subdivided while it is under both
_MOST_PATTERNS, _MISSED = 32, 1e-4  # the share of the fields' power that may be left out
_FAINT = 0.05  # of the strongest mix of node courses


def node_spectra(freqs: Floats, course: Course, width: float) -> Spectrum:
    """(freq, node): the Fourier integral of each node's course, for an onset at time zero.

    The course is 1 + cos(2π(t − delay) / width) for one period: around the node's own delay for a
    `pulse`, and around the middle of the wave if `periodic` (the paper's equation 2).
    """
    f = freqs[:, None]
    middle = DELAYS if course == "pulse" else DURATION / 2
    turn = np.exp(2j * np.pi * (middle - DELAYS) / width)
    lobes = np.sinc(f * width) + (turn * np.sinc(f * width - 1) + np.sinc(f * width + 1) / turn) / 2
    return np.asarray(width / NODES * lobes * np.exp(-2j * np.pi * f * middle), complex)


def as_real(spectrum: Spectrum) -> Floats:
    """Real parts above imaginary ones. Dot products are then those of the signals, to a factor."""
    return np.concatenate([spectrum.real, spectrum.imag], axis=-2)


def time_axes(courses: Spectrum) -> tuple[Floats, Floats]:
    """Orthonormal (2 freq, axis) that span the nodes' `courses`, and each node's (axis, node)."""
    axes, gains, mix = np.linalg.svd(as_real(courses), full_matrices=False)
    count = max(3, int((gains > _FAINT * gains[0]).sum()))
    return axes[:, :count], gains[:count, None] * mix[:count]


@dataclass(frozen=True)
class Region:
    """The paths from the start vertices around a place.

    Attributes
    ----------
    paths, covered
        As `paths_from` gives them, but counting in `positions` and `fields`.
    vertices
        Those of the sheet that they stand for.
    patterns
        (rank, pattern): takes whitened data to the reduced space.
    weights
        (freq,): make the noise there white in time.
    fields
        (vertex, pattern) of a dipole along the normal.
    """

    paths: Indices
    covered: Floats
    vertices: Indices
    positions: Floats
    patterns: Floats
    weights: Floats
    fields: Floats

    def waves(self, speeds: Floats, mix: Floats) -> tuple[Floats, Floats]:
        """Unit basis waves (start, speed, wave, axis × pattern), and the lengths that they had.

        The last of each set is the spherical wave: the sum of the others.
        """
        paths = np.pad(self.paths, ((0, 0), (0, 1), (0, 0)), constant_values=-1)
        covered = np.pad(self.covered, ((0, 0), (0, 1), (0, 0)))
        waves = along(paths, covered, self.fields, speeds, mix)
        waves = waves.reshape(*waves.shape[:3], -1)
        waves[:, :, -1] = np.ones(waves.shape[2]) @ waves
        lengths = np.sqrt(np.einsum("svdk,svdk->svd", waves, waves))
        waves *= 1 / np.where(lengths > 0, lengths, 1.0)[..., None]
        return waves, lengths

    def chords(self, speeds: Floats) -> Floats:
        """(start, speed, direction, xyz): from each path's first node to its last."""
        ends = np.diff(np.eye(NODES)[[0, -1]], axis=0)
        return along(self.paths, self.covered, self.positions, speeds, ends)[..., 0, :]

    def nodes(self, start: int, speed: float) -> Floats:
        """(direction, node, xyz) of the paths from one start."""
        paths, covered = self.paths[start : start + 1], self.covered[start : start + 1]
        return along(paths, covered, self.positions, np.array([speed]), np.eye(NODES))[0, 0]


class Sheet:
    """A head's cortex, made fine enough for waves.

    The free lead field is smooth, so it is interpolated to the new vertices, as are the normals.
    """

    def __init__(self, head: Head) -> None:
        self._free, cortex = head.free, head.cortex
        blend = sparse.eye_array(len(cortex), format="csr")
        while np.median(cortex.adjacency.data) > _EDGE and len(cortex) < _MOST_VERTICES:
            a, b = cortex.edges.T
            blend = sparse.vstack([blend, (blend[a] + blend[b]) / 2], "csr")
            cortex = cortex.subdivided()
        self.cortex, self._blend = cortex, blend
        normals = blend @ head.cortex.normals
        self._normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9)
        self._linked = np.diff(cortex.adjacency.indptr) > 0

    def region(self, centre: Floats, radius: float, fastest: float, noise: Noise) -> Region | None:
        """None if no path starts within `radius`."""
        starts = self.cortex.near(centre, radius)
        starts = starts[self._linked[starts]]
        if not len(starts):
            return None
        vertices, covered = paths_from(self.cortex, starts, fastest * DURATION)
        used = np.unique(vertices[vertices >= 0])
        blend = self._blend[used]
        coarse = np.unique(blend.indices)
        free = self._free[coarse].reshape(3 * len(coarse), -1) @ noise.whitener.T
        powers, patterns = np.linalg.eigh(free.T @ free)
        needed = int((np.cumsum(powers) > _MISSED * powers.sum()).sum())
        patterns, weights = noise.within(patterns[:, -min(max(needed, 3), _MOST_PATTERNS) :])
        free = blend[:, coarse] @ (free @ patterns).reshape(len(coarse), -1)
        fields = np.einsum("vx,vxk->vk", self._normals[used], free.reshape(len(used), 3, -1))
        paths = np.where(vertices < 0, -1, np.searchsorted(used, vertices))
        return Region(paths, covered, used, self.cortex.positions[used], patterns, weights, fields)

    def waves(self, region: Region, start: int, speed: float, mix: Floats) -> Floats:
        """(direction, axis, channel): the waves from one start, as the sensors record them."""
        paths = region.paths[start : start + 1]
        used = np.unique(paths[paths >= 0])
        blend, normals = self._blend[region.vertices[used]], self._normals[region.vertices[used]]
        coarse = np.unique(blend.indices)
        free = blend[:, coarse] @ self._free[coarse].reshape(len(coarse), -1)
        fields = np.einsum("vx,vxc->vc", normals, free.reshape(len(used), 3, -1))
        paths = np.where(paths < 0, -1, np.searchsorted(used, paths))
        return along(paths, region.covered[start : start + 1], fields, np.array([speed]), mix)[0, 0]
