"""The direction of a wave, and the doubt in it."""

import numpy as np

from streamer.chunk import Floats

_COVERED = 0.9
_MESH = np.radians(20)  # paths leave a vertex about 60° apart
# A wrong head model leaves a misfit that is no noise: it lies along what paths can explain, and
# favours wrong ones by about this share of itself.
_MISFIT = 0.4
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
    """The angle about `direction` that holds nine tenths of the likelihood of all paths.

    `chords` (path, xyz) lead from each path's start to its end. `energies` (path,), which each
    explains alone, and `misfit` are in noise variances. The head model's doubt widens the noise.
    """
    if not np.isfinite(misfit):
        return np.pi
    variance = 1 + _MISFIT * misfit + (not own_folds) * _OTHER_FOLDS * energies.max()
    lengths = np.linalg.norm(chords, axis=1)
    real = lengths > 0
    angles = np.arccos((chords[real] @ direction / lengths[real]).clip(-1, 1))
    weights = np.exp((energies[real] - energies[real].max()) / (2 * variance))
    angle = np.quantile(angles, _COVERED, weights=weights, method="inverted_cdf")
    return float(min(np.hypot(angle, _MESH), np.pi))
