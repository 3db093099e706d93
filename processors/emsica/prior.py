"""The prior on the maps, and the most probable maps that give a mixing matrix.

A map is a sum of patches. The *load* c of a patch is its moment times the norm of its field, so
loads have no unit and no preference for the surface. One map costs

    Σⱼ αⱼ θ log cosh(cⱼ/θ) + ½ Σⱼ βⱼ cⱼ² + ½ λ |F⊥ᵀc|²

The first two terms are the paper's sech² and Gaussian (equation 5). αⱼ and βⱼ rise with the
distance from the map's centre. F⊥ᵀc is the map's field outside the kept principal components.
"""

from typing import NamedTuple

import numpy as np

from streamer.chunk import Floats

SOFTNESS = 1.0  # θ times the number of patches
RIDGE = 4.0  # β at the centre, where α is 1
LEAK = 30.0  # λ
FAR_SPARSE, FAR_RIDGE = 3.0, 100.0  # what α and β gain far from the centre
RADIUS = 0.02  # m: the width of the Gaussian along which they do
_FLOOR = 0.3  # of the median norm: what the sensors hardly see must not come cheap
_LENGTH = 2.0  # about that of a mixing column in white data, so that one patch takes a load of 1


class Maps(NamedTuple):
    """`loads` (component, patch), `centres` (component, xyz), and what follows from them.

    `costs` (component,) is −log p. A Gaussian with `variances` (component, patch) touches that
    cost at these loads, and is above it everywhere else.
    """

    loads: Floats
    centres: Floats
    costs: Floats
    variances: Floats


class MapPrior:
    """For patches at `places` (patch, xyz) with `fields` (patch, axis), `kept` axes first.

    `seen` (patch,) is the norm of each field at the sensors, before any whitening.
    """

    def __init__(self, fields: Floats, seen: Floats, places: Floats, kept: int) -> None:
        hidden = _FLOOR * np.median(seen) / seen
        self.norms = np.linalg.norm(fields, axis=1) * np.hypot(1, hidden) / _LENGTH
        self.fields, self.places, self.kept = fields / self.norms[:, None], places, kept
        self.knee = SOFTNESS / len(fields)

    def start(self, mixing: Floats) -> Maps:
        """Weighted minimum-norm maps, each centred on the patch that fits its column best."""
        even = np.full((1, len(self.fields)), self.knee)
        loads = self.loads(even, self.inverses(even), mixing)
        fits = self.fields[:, : self.kept] @ mixing
        return self.at(loads, self.places[np.abs(fits).argmax(axis=0)])

    def at(self, loads: Floats, centres: Floats, move: bool = False) -> Maps:
        """With `move` the centres first take a step of mean shift, which never raises a cost."""
        size = np.maximum(np.abs(loads), 1e-8 * self.knee)
        tanh = np.tanh(size / self.knee)
        sparse = np.maximum(size - self.knee * np.log1p(tanh), 0)  # θ log cosh(c/θ)
        square = loads**2 / 2
        if move:
            pulls = (FAR_SPARSE * sparse + FAR_RIDGE * square) * self._nearness(centres) + 1e-300
            centres = pulls @ self.places / pulls.sum(axis=1, keepdims=True)
        far = 1 - self._nearness(centres)
        alpha, beta = 1 + FAR_SPARSE * far, RIDGE + FAR_RIDGE * far
        leak = ((loads @ self.fields[:, self.kept :]) ** 2).sum(axis=1)
        costs = (alpha * sparse + beta * square).sum(axis=1) + LEAK / 2 * leak
        return Maps(loads, centres, costs, 1 / (alpha * tanh / size + beta))

    def inverses(self, variances: Floats) -> Floats:
        """(component, axis, kept). The `kept` rows are P: aᵀPa/2 is the Gaussian's least cost."""
        size = self.fields.shape[1]
        grams, scaled = np.empty((len(variances), size, size)), np.empty_like(self.fields)
        for gram, deviations in zip(grams, np.sqrt(variances), strict=True):
            np.multiply(self.fields, deviations[:, None], out=scaled)
            np.matmul(scaled.T, scaled, out=gram)
        rest = np.arange(self.kept, size)
        grams[:, rest, rest] += 1 / LEAK
        return np.linalg.inv(grams)[:, :, : self.kept]

    def loads(self, variances: Floats, inverses: Floats, mixing: Floats) -> Floats:
        """The loads of that least cost. Their fields are exactly the columns of `mixing`."""
        return variances * ((inverses @ mixing.T[:, :, None])[:, :, 0] @ self.fields.T)

    def _nearness(self, centres: Floats) -> Floats:
        squares = (centres**2).sum(axis=1)[:, None] + (self.places**2).sum(axis=1)
        return np.exp((2 * centres @ self.places.T - squares) / (2 * RADIUS**2))
