"""CSP with LDA."""

from typing import Any

import numpy as np

from processors.decode.csp import csp
from processors.decode.decoder import Decoder, Outcome, each_condition
from processors.decode.model import CspModel, Model
from streamer.chunk import Chunk, Floats
from streamer.result import Array

_FLAT = 1e-8  # of the power in training, which the filters scale to about 1


def log_power(windows: Floats, filters: Floats) -> Floats:
    """(..., band × component) from (..., band, sample, channel) and (band, component, channel)."""
    power = np.mean((windows @ filters.transpose(0, 2, 1)) ** 2, axis=-2)
    return np.log(power.clip(min=_FLAT)).reshape(*power.shape[:-2], -1)


class BandPower(Decoder):
    method, usual_bands = "csp-lda", ((8.0, 13.0), (13.0, 30.0))  # mu and beta

    def learn(self, windows: Floats, conditions: Array, /, **common: Any) -> Model:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis  # slow to import

        bands = [csp(band, conditions) for band in windows.transpose(1, 0, 2, 3)]
        filters, patterns = map(np.array, zip(*bands, strict=True))
        # Equal priors, so that the number of trials recorded does not tilt a decision.
        equal = np.full(conditions.max() + 1, 1 / (conditions.max() + 1))
        lda = LinearDiscriminantAnalysis("lsqr", shrinkage="auto", priors=equal)
        lda.fit(log_power(windows, filters), conditions)
        weights, bias = each_condition(lda.coef_, lda.intercept_)
        numbers = {"filters": filters, "patterns": patterns, "weights": weights, "bias": bias}
        return CspModel(**common, **{key: value.tolist() for key, value in numbers.items()})

    def use(self, model: Model) -> None:
        assert isinstance(model, CspModel)
        super().use(model)
        self._filters = np.array(model.filters)
        self._weights, self._bias = np.array(model.weights), np.array(model.bias)

    def scores(self, windows: Floats) -> Floats:
        return log_power(windows, self._filters) @ self._weights.T + self._bias

    def __call__(self, window: Chunk) -> Outcome | None:
        features = log_power(self.thin(window.data), self._filters)
        if features.max() <= np.log(_FLAT):
            return None
        return self._outcome(self._weights @ features + self._bias)
