"""Evoked responses, by xDAWN (Rivet and others 2009, doi:10.1109/TBME.2009.2012869) and LDA."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from processors.decode.decoder import Band, Decoder, Outcome, each_condition
from processors.decode.model import ErpModel, Model
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError
from streamer.result import Array

_COMPONENTS = 4  # for each condition but the commonest
_LIMIT, _LOOSE = 3.0, 6.0  # deviations: that no sample passes; and a loose channel's median


def tamed(windows: Floats, gains: Floats) -> Floats:
    """(..., channel, time) in deviations, softly limited, and without channels that came loose."""
    windows = windows * gains[:, None]
    loose = np.median(abs(windows), axis=-1, keepdims=True) > _LOOSE
    loose &= loose.mean(axis=-2, keepdims=True) < 0.5
    return _LIMIT * np.tanh(windows / _LIMIT) * ~loose


class Evoked(Decoder):
    method, usual_bands, per_cue, calibrated = "erp", ((1.0, 24.0),), True, True
    _highpass_order, _samples_per_cycle = 2, 2.5  # a steeper one rings through the response

    def __init__(self, bands: Sequence[Band] | None, signal: Description) -> None:
        super().__init__(bands, signal)
        self._one_band()

    def thin(self, window: Floats) -> Floats:
        return window[:: self._stride].T

    def learn(self, windows: Floats, conditions: Array, /, **common: Any) -> Model:
        from pyriemann.spatialfilters import Xdawn
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        deviations = np.median(abs(windows), axis=(0, 2)) / 0.6745
        if not deviations.any():
            raise NeurotideError("Every channel is flat in the trials. Check the recording.")
        gains = np.divide(1, deviations, out=np.zeros(len(deviations)), where=deviations > 0)
        windows, counts = tamed(windows, gains), np.bincount(conditions)
        rare = np.delete(np.arange(len(counts)), counts.argmax())
        xdawn = Xdawn(_COMPONENTS, classes=rare, estimator="oas").fit(windows, conditions)
        equal = np.full(len(counts), 1 / len(counts))
        lda = LinearDiscriminantAnalysis("lsqr", shrinkage="auto", priors=equal)
        lda.fit((xdawn.filters_ @ windows).reshape(len(windows), -1), conditions)
        weights, bias = each_condition(lda.coef_, lda.intercept_)
        weights = xdawn.filters_.T @ weights.reshape(len(bias), len(xdawn.filters_), -1)
        numbers = {"gains": gains, "weights": weights, "bias": bias}
        numbers["patterns"] = xdawn.patterns_[None] * deviations
        return ErpModel(**common, **{key: value.tolist() for key, value in numbers.items()})

    def use(self, model: Model) -> None:
        assert isinstance(model, ErpModel)
        super().use(model)
        self._gains, self._bias = np.array(model.gains), np.array(model.bias)
        self._weights = np.array(model.weights)

    def scores(self, windows: Floats) -> Floats:
        # A rate that is a hair off the model's may give a sample more or less.
        count = min(windows.shape[-1], self._weights.shape[-1])
        windows = tamed(windows[..., :count], self._gains)
        return np.einsum("wct,kct->wk", windows, self._weights[..., :count]) + self._bias

    def __call__(self, window: Chunk) -> Outcome | None:
        thin = self.thin(window.data)
        if abs(thin * self._gains[:, None]).max() < 1e-4:
            return None
        return self._outcome(self.scores(thin[None])[0])
