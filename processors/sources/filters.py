"""One spatial filter for each region, from the head model and the signal so far."""

import numpy as np
from scipy import linalg

from processors.sources.inverse import Eloreta, lcmv
from streamer.chunk import Floats, Mask

_MISSED = 1e-8  # the share of a region's filters' power that may be left out


class Filters:
    """For the `whole` head's fields and the `regions`' (point, xyz, row), behind `rows`.

    A region's signal is the first principal component of its dipoles, scaled to their mean power,
    as in MNE's `pca_flip`. So dipoles that point different ways do not cancel.

    Attributes
    ----------
    weights
        (channel, region).
    leakage
        (region, source): the power that dipoles in `source` put into a region, over its own's.
    """

    def __init__(
        self, whole: Floats, regions: list[Floats], rows: Floats, beamformer: bool, ridge: float
    ) -> None:
        self._rows, self._fields, self._ridge = rows, regions, ridge
        self._eloreta = None if beamformer else Eloreta(whole, ridge)
        flat = whole.reshape(-1, len(rows))
        self._expected = self._eloreta.covariance if self._eloreta else flat.T @ flat
        self._spans = [_compact(fields) for fields in regions]
        if self._eloreta:
            self._weighted = [_compact(self._eloreta.weighted(fields)) for fields in regions]
        self._made: tuple[bytes, list[Floats]] | None = None
        self.weights = np.zeros((rows.shape[1], len(regions)))
        self.leakage = np.eye(len(regions))
        self.fit(None, np.zeros(rows.shape[1], bool))

    def fit(self, covariance: Floats | None, lost: Mask) -> None:
        """For the signal's `covariance` (channel, channel), without the `lost` channels."""
        rows = self._rows
        basis = linalg.null_space(rows[:, lost].T, 1e-9) if lost.any() else np.eye(len(rows))
        seen = self._expected if covariance is None else rows @ covariance @ rows.T
        kernels, columns = self._kernels(seen, basis, lost), []
        for at, kernel in enumerate(kernels):
            powers = kernel @ seen @ kernel.T
            (top,), axis = linalg.eigh(powers, subset_by_index=[len(powers) - 1] * 2)
            column = axis[:, 0] @ kernel
            column *= np.sqrt(powers.trace() / (top or np.inf) / len(self._fields[at]))
            # The sign goes on as it was. At first, the largest weight is positive.
            weights = column @ rows
            agreement = 0 if covariance is None else weights @ covariance @ self.weights[:, at]
            columns.append(weights * np.sign(agreement or weights[abs(weights).argmax()]))
        self.weights = np.column_stack(columns) * ~lost[:, None]

    def _kernels(self, seen: Floats, basis: Floats, lost: Mask) -> list[Floats]:
        """For each region (filter, row), with the same sum of squares as its dipoles' filters."""
        if self._made and self._made[0] == lost.tobytes() and self._eloreta:
            return self._made[1]
        if self._eloreta:
            precision = basis @ np.linalg.solve(basis.T @ self._expected @ basis, basis.T)
            kernels = [weighted @ precision for weighted in self._weighted]
        else:
            reduced = basis.T @ seen @ basis
            ridge = self._ridge * reduced.trace() / len(reduced) * np.eye(len(reduced))
            precision = basis @ np.linalg.solve(reduced + ridge, basis.T)
            kernels = [lcmv(own, precision).reshape(-1, len(seen)) for own in self._fields]
        sizes = np.array([len(fields) for fields in self._fields])
        heard = np.array([[np.square(k @ span.T).sum() for span in self._spans] for k in kernels])
        self.leakage = heard / sizes / (heard.diagonal() / sizes)[:, None]
        self._made = lost.tobytes(), kernels
        return kernels


def _compact(fields: Floats) -> Floats:
    """(axis, row): few rows whose products with anything have the same sum of squares."""
    _, gains, axes = np.linalg.svd(fields.reshape(-1, fields.shape[2]), full_matrices=False)
    needed = np.cumsum(gains[::-1] ** 2)[::-1] > _MISSED * (gains**2).sum()
    return (gains[:, None] * axes)[needed]
