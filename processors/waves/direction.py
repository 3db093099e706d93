"""The direction of a wave, and the doubt in it."""

import numpy as np

from streamer.chunk import Floats

_COVERED = 0.85
_MESH = np.radians(26)  # paths leave a vertex about 60° apart
# A wrong head model leaves a misfit that is no noise. It lies along what paths can explain, so all
# of it may favour a wrong one. A true wave may leave this much by chance, or this share of its
# energy for the mesh's sake.
_CHANCE, _EXACT = 5.0, 0.01
# Other folds can also mislead without any misfit, by this share of the wave's energy.
_OTHER_FOLDS = 0.03


def principal_direction(nodes: Floats, weights: Floats) -> Floats:
    """Of the paths (direction, node, xyz), each by its own first principal direction, outwards."""
    axes = np.linalg.svd(nodes - nodes.mean(axis=1, keepdims=True))[2][:, 0]
    axes *= np.sign(np.einsum("dx,dx->d", axes, nodes[:, -1] - nodes[:, 0]))[:, None]
    direction = np.linalg.svd(axes * weights[:, None])[2][0]
    return direction if direction @ (weights @ axes) >= 0 else -direction


def direction_error(
    direction: Floats, chords: Floats, energies: Floats, misfit: float, own_folds: bool
) -> float:
    """The angle about `direction` that holds most of the likelihood of all paths.

    `chords` (path, xyz) lead from each path's start to its end. `energies` (path,), which each
    explains alone, and `misfit` are in noise variances. The head model's doubt widens the noise.
    """
    if not np.isfinite(misfit):
        return np.pi
    most = energies.max()
    misfit *= misfit > max(_CHANCE, _EXACT * most)
    variance = 1 + misfit + (not own_folds) * _OTHER_FOLDS * most
    lengths = np.linalg.norm(chords, axis=1)
    real = lengths > 0
    angles = np.arccos((chords[real] @ direction / lengths[real]).clip(-1, 1))
    weights = np.exp((energies[real] - energies[real].max()) / (2 * variance))
    angle = np.quantile(angles, _COVERED, weights=weights, method="inverted_cdf")
    return float(min(np.hypot(angle, _MESH), np.pi))
