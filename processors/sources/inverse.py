"""Spatial filters for dipoles, as MNE defines them. Fields are (point, xyz, row), and whitened."""

import numpy as np

from streamer.chunk import Floats

_ROUNDS, _SETTLED = 20, 1e-4
_SILENT = 1e-6  # of a point's loudest direction, in power: MEG's radial one


def _power(matrices: Floats, exponent: float) -> Floats:
    """Of symmetric 3 × 3 matrices, without their silent directions."""
    gains, axes = np.linalg.eigh(matrices)
    heard = gains > _SILENT * gains[:, -1:]
    return axes * (heard * np.where(heard, gains, 1.0) ** exponent)[:, None] @ axes.mT


def _times(fields: Floats, matrix: Floats) -> Floats:
    return (fields.reshape(-1, len(matrix)) @ matrix).reshape(len(fields), 3, -1)


class Eloreta:
    """Pascual-Marqui 2007, arXiv:0710.3341, for sources all over the head with `fields`."""

    def __init__(self, fields: Floats, regularisation: float) -> None:
        rows = fields.shape[2]
        self._ridge, flat = regularisation * np.eye(rows), fields.reshape(-1, rows)
        # Single precision is enough for this sum, which is nearly all of the work.
        self._size = float(np.linalg.norm(flat)) / np.sqrt(rows)
        small = (fields / self._size).astype(np.float32)
        flat = small.reshape(-1, rows)
        self._modelled = (flat.T @ flat).astype(float)
        for _ in range(_ROUNDS):
            self._metric = np.linalg.inv(self._modelled + self._ridge)
            seen = _times(small, self._metric.astype(np.float32)) @ small.mT
            weighted = _power(seen.astype(float), -0.5).astype(np.float32) @ small
            before, modelled = self._modelled, (flat.T @ weighted.reshape(-1, rows)).astype(float)
            self._gain = rows / modelled.trace()
            self._modelled = self._gain * (modelled + modelled.T) / 2
            if np.linalg.norm(self._modelled - before) < _SETTLED * np.linalg.norm(before):
                break

    @property
    def covariance(self) -> Floats:
        """(row, row): what the model expects of the sensors."""
        return self._modelled + self._ridge

    def weighted(self, fields: Floats) -> Floats:
        """For any points: their filters are this times the inverse of `covariance`."""
        fields = fields / self._size
        seen = _times(fields, self._metric) @ fields.mT
        return _power(seen, -0.5) @ fields * (self._gain / self._size)


def lcmv(fields: Floats, precision: Floats) -> Floats:
    """Van Veen and others 1997, doi:10.1109/10.623056: a filter of unit gain for each direction."""
    turned = _times(fields, precision)
    return _power(turned @ fields.mT, -1.0) @ turned
