"""Sources that one dipole puts too deep: patches of outer cortex, alone or in mirrored pairs."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from processors.tomography.search import Search
from processors.tomography.volume.shell import Shell
from streamer.chunk import Floats
from streamer.result import Array

WIDTHS = np.array([0.02, 0.03])  # m: the σ of a Gaussian
_PAIR = 1.2  # a pair must leave this many times less unexplained, for its three more unknowns
_OFF_MIDLINE = 0.008  # m
_BATCH = 256


class Fitted(NamedTuple):
    """For each pattern. `nodes` and `shares` are (pattern, 2), the stronger side first.

    A lone patch is its own mirror image, with the shares 1 and 0. `width` counts in `WIDTHS`.
    """

    nodes: Array
    shares: Floats
    width: Array
    fit: Floats


class Patches:
    """A patch's current crosses the surface all over it, or runs along it in one direction."""

    def __init__(self, shell: Shell, search: Search) -> None:
        places, normals = shell.positions, shell.normals
        spread = np.exp(-0.5 * (cdist(places, places) / WIDTHS[:, None, None]) ** 2)
        self._spread = spread / spread.sum(axis=2, keepdims=True)
        free = search.lead_field(shell.cells).astype(float)
        uniform = (self._spread @ free.reshape(len(free), -1)).reshape(len(WIDTHS), *free.shape)
        across = self._spread @ np.einsum("nx,nxr->nr", normals, free)
        fields = (np.eye(3) - normals[:, :, None] * normals[:, None]) @ uniform
        fields += normals[:, :, None] * across[:, :, None]
        self._axes = np.linalg.svd(fields, full_matrices=False)[2][:, :, : search.directions]

        offsets = shell.offsets
        right = np.flatnonzero(offsets[:, 0] > _OFF_MIDLINE)
        self._pairs = np.column_stack(
            [right, KDTree(offsets).query(offsets[right] * [-1, 1, 1])[1]]
        )
        both = np.concatenate([self._axes[:, side] for side in self._pairs.T], axis=2)
        _, gains, axes = np.linalg.svd(both, full_matrices=False)
        axes *= gains[..., None] > 1e-3
        self._bases = [
            own.reshape(-1, *own.shape[2:]).transpose(2, 1, 0).astype(np.float32, "C")
            for own in (self._axes, axes)
        ]

    def fit(self, patterns: Floats) -> Fitted:
        """The best patch or pair for each of the unit `patterns` (pattern, row)."""
        (lone, lone_fit), (pair, pair_fit) = (_best(patterns, basis) for basis in self._bases)
        paired = _PAIR * (1 - pair_fit) < 1 - lone_fit
        width, node = np.divmod(lone, self._axes.shape[1])
        nodes, shares = np.column_stack([node, node]), np.tile([1.0, 0.0], (len(node), 1))
        width[paired], number = np.divmod(pair[paired], len(self._pairs))
        nodes[paired] = self._pairs[number]
        # Each side's axes are orthonormal, so its energy at the sensors is that of its weights.
        axes = self._axes[width[paired, None], nodes[paired]]
        axes = axes.reshape(len(axes), 2 * axes.shape[2], axes.shape[3])
        grams = axes @ axes.mT + 1e-6 * np.eye(axes.shape[1])
        weights = np.linalg.solve(grams, axes @ patterns[paired, :, None])
        energy = (weights.reshape(len(axes), 2, axes.shape[1] // 2) ** 2).sum(axis=2)
        shares[paired] = energy / energy.sum(axis=1, keepdims=True)
        turned = shares[:, 1] > shares[:, 0]
        nodes[turned], shares[turned] = nodes[turned, ::-1], shares[turned, ::-1]
        return Fitted(nodes, shares, width, np.where(paired, pair_fit, lone_fit).clip(0, 1))

    def spread(self, fitted: Fitted) -> Floats:
        """(pattern, node): how each one's energy is dealt out over the shell."""
        each = self._spread[fitted.width[:, None], fitted.nodes]
        return np.einsum("ps,psn->pn", fitted.shares, each)


def _best(patterns: Floats, basis: Array) -> tuple[Array, Floats]:
    """Which of `basis` (row, axis, candidate) holds most of each pattern, and how much."""
    best, fits = np.empty(len(patterns), np.intp), np.empty(len(patterns))
    for at in range(0, len(patterns), _BATCH):
        some = slice(at, at + _BATCH)
        parts = patterns[some].astype(np.float32) @ basis.reshape(len(basis), -1)
        parts = parts.reshape(-1, *basis.shape[1:])
        energy = np.einsum("pac,pac->pc", parts, parts)
        best[some], fits[some] = energy.argmax(axis=1), energy.max(axis=1)
    return best, fits
