"""The lead field anywhere in the brain, from its values at points around it.

In a uniform conductor each component of a lead field is a harmonic function of the dipole's
position, for EEG and MEG alike. So it is a sum of terms 1/|r − s|, with poles s outside the brain
(the method of fundamental solutions), and among the points it is as good as it is at them.
"""

import numpy as np
from scipy import linalg
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from processors.head.template import Singles
from streamer.chunk import Floats
from streamer.errors import log

_POLES = 1000
_GAP = 0.035  # m from the hull of the points to the poles
_LEAST_RIDGE, _MOST_RIDGE = 1e-11, 1e-4
_MOST_POINTS = 8000
_BLOCK = 2048
_DOUBTFUL = 0.02


def continued(points: Floats, field: Singles, mixing: Floats, places: Floats) -> Singles:
    """`field @ mixing.T` at `places`, as (place, xyz, row). `field` is (point, xyz, channel)."""
    poles = _poles(points)
    every = 1 + (len(points) - 1) // _MOST_POINTS
    design = 1 / cdist(points[::every], poles)
    values = (field[::every].reshape(-1, field.shape[2]) @ mixing.T).reshape(len(design), -1)
    gram, moments = design.T @ design, design.T @ values
    unit = np.eye(_POLES) * gram.trace() / _POLES
    factor = linalg.cho_factor(gram + _LEAST_RIDGE * unit)
    weights = linalg.cho_solve(factor, moments)

    # What the fit would miss at a point if that point were left out.
    some = slice(None, None, 1 + len(design) // 400)
    leverage = np.einsum("pk,kp->p", design[some], linalg.cho_solve(factor, design[some].T))
    missed = np.linalg.norm(design[some] @ weights - values[some], axis=1) / abs(1 - leverage)
    missed /= np.median(np.linalg.norm(values[some], axis=1))
    if np.median(missed) > _DOUBTFUL:
        log.warning(
            "Between its sources the head model is known only to %.0f%%, which shifts the "
            "tomogram. Give it more sources, and none within 5 mm of the skull.",
            100 * np.median(missed),
        )
    # A BEM's numerical noise would grow beyond the points, into patterns that no dipole has.
    if (ridge := min(np.mean(missed**2), _MOST_RIDGE)) > _LEAST_RIDGE:
        weights = linalg.cho_solve(linalg.cho_factor(gram + ridge * unit), moments)

    result = np.empty((len(places), weights.shape[1]), np.float32)
    for at in range(0, len(places), _BLOCK):
        result[at : at + _BLOCK] = 1 / cdist(places[at : at + _BLOCK], poles) @ weights
    return result.reshape(len(places), 3, -1)


def _poles(points: Floats) -> Floats:
    """Spread along a golden spiral over the points' hull, moved outwards."""
    centre = points.mean(axis=0)
    heights = 2 * (np.arange(_POLES) + 0.5) / _POLES - 1
    turns = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(_POLES))
    rays = np.column_stack([turns.real, turns.imag, heights])
    planes = ConvexHull(points - centre).equations
    return centre + rays / (rays @ (planes[:, :3].T / (_GAP - planes[:, 3]))).max(axis=1)[:, None]
