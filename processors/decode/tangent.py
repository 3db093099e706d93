"""Covariances in the tangent space, recentred on the signal so far.

Barachant and others 2012, doi:10.1109/TBME.2011.2172210; Zanini and others 2018,
doi:10.1109/TBME.2017.2742541.
"""

import bisect
import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from processors.decode.decoder import Band, Decoder, Outcome, each_condition, softmax
from processors.decode.model import Model, TangentModel
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError
from streamer.result import Array

_SHRINKAGE, _PENALTY = 0.002, 50.0
_TYPICAL = {"V": 1e-5, "T": 1e-13, "T/m": 3e-12, "A m": 1e-9}  # so that types can be mixed
_PACE, _MEMORY = 0.5, 120.0  # seconds between the windows of the mean; and in which they fade
_ODD, _LASTING = 8.0, 20.0  # times the usual power; seconds after which that is no artefact
_LEARNING = 2.0  # the log odds by which a trial that was wholly wrong is put right


def _power(values: Floats, vectors: Floats, exponent: float) -> Floats:
    return (vectors * values[..., None, :] ** exponent) @ vectors.mT


class Timeline:
    """Values by the sample from which they hold, so that a late marker finds those of its trial."""

    def __init__(self, length: int) -> None:
        self._entries: deque[tuple[int, Floats]] = deque(maxlen=length)

    def add(self, start: int, value: Floats) -> None:
        self._entries.append((start, value))

    def at(self, stop: int) -> Floats | None:
        passed = bisect.bisect_right(self._entries, stop, key=lambda entry: entry[0])
        full = len(self._entries) == self._entries.maxlen
        return self._entries[max(0, passed - 1)][1] if passed or full else None


class Tangent(Decoder):
    """`past` is how many seconds back a window may be asked for."""

    method, usual_bands, calibrated = "tangent", ((8.0, 30.0),), True

    def __init__(self, bands: Sequence[Band] | None, signal: Description, past: float) -> None:
        super().__init__(bands, signal)
        self.pace = max(1, round(_PACE * signal.rate))
        units = np.array(signal.units)
        self._kinds = [np.flatnonzero(units == unit) for unit in set(signal.units)]
        self._scale = 1 / np.array([_TYPICAL.get(unit, 1.0) for unit in signal.units])
        self._upper = np.triu_indices(len(signal))
        self._twice = np.where(self._upper[0] == self._upper[1], 1, math.sqrt(2))
        self._length, self._references = math.ceil(2 * past / _PACE), list[Floats]()
        self._lessons: list[tuple[int, int, list[Chunk]]] = []
        self._begin()

    def _begin(self) -> None:
        self._count = self._odd = 0
        self._root: Floats = np.empty(0)
        self._whitener = self._root
        self._whiteners = Timeline(self._length)

    def follow(self, window: Chunk) -> None:
        """Move the Riemannian mean along the geodesic to this window, unless it is an artefact."""
        self._take_lessons(window.stop)
        if window.bad is not None or (own := self._covariance(self.thin(window.data))) is None:
            return
        if self._count:
            values, vectors = np.linalg.eigh(self._whitener @ own @ self._whitener)
            self._odd = 0 if 1 / _ODD < values.mean() < _ODD else self._odd + 1
            if self._count > 4 and 0 < self._odd <= _LASTING / _PACE:
                return
            share = max(1 / (self._count + 1), _PACE / _MEMORY)
            own = self._root @ _power(values.clip(1e-12), vectors, share) @ self._root
        values, vectors = np.linalg.eigh(own)
        self._root, self._whitener = (_power(values, vectors, e) for e in (0.5, -0.5))
        self._count += 1
        self._whiteners.add(window.stop, self._whitener)

    def study(self, due: int, condition: int, windows: list[Chunk]) -> None:
        """Learn from a trial, once the sample `due` is past."""
        bisect.insort(self._lessons, (due, condition, windows), key=lambda lesson: lesson[:2])

    def settle(self, trials: list[Floats], last: bool) -> list[Floats]:
        if trials:
            if not self._count:
                raise NeurotideError("Every channel is flat in the trials. Check the recording.")
            self._references.append(self._root @ self._root)
            trials = [np.array([*map(self._settled, windows)]) for windows in trials]
        if last:
            self._begin()
        return trials

    def learn(self, windows: Floats, conditions: Array, /, **common: Any) -> Model:
        from pyriemann.geometry.mean import mean_logeuclid
        from pyriemann.geometry.tangentspace import unupper
        from sklearn.linear_model import LogisticRegression

        fitted = LogisticRegression(C=1 / _PENALTY, class_weight="balanced", max_iter=1000)
        fitted.fit(windows, conditions)
        weights, bias = each_condition(fitted.coef_, fitted.intercept_)
        reference = np.array([*map(mean_logeuclid, np.swapaxes(self._references, 0, 1))])
        # The sources whose log power counts most, for and against each condition.
        own = weights[: 1 if len(weights) == 2 else None]
        axes = np.linalg.eigh(unupper(own.reshape(len(own), len(self.bands), -1)))[1]
        axes = axes[..., [0, 1, -2, -1]] if axes.shape[-1] > 4 else axes
        fields = (_power(*np.linalg.eigh(reference), 0.5) @ axes).mT / self._scale
        numbers = {"reference": reference, "weights": weights, "bias": bias}
        numbers["patterns"] = np.concatenate(list(fields), axis=1)
        return TangentModel(**common, **{key: value.tolist() for key, value in numbers.items()})

    def use(self, model: Model) -> None:
        assert isinstance(model, TangentModel)
        super().use(model)
        self._trained = _power(*np.linalg.eigh(model.reference), -0.5)
        self._weights, self._bias = np.array(model.weights), np.array(model.bias)
        self._changes = Timeline(self._length)

    def scores(self, windows: Floats) -> Floats:
        return windows @ self._weights.T + self._bias

    def __call__(self, window: Chunk) -> Outcome | None:
        if (features := self._features_of(window)) is None:
            return None
        return self._outcome(self._weights_at(window.stop) @ features + self._bias)

    def _weights_at(self, stop: int) -> Floats:
        return self._weights if (changed := self._changes.at(stop)) is None else changed

    def _take_lessons(self, stop: int) -> None:
        """A step down the gradient of each trial's log loss."""
        while self._lessons and self._lessons[0][0] < stop:
            _, condition, windows = self._lessons.pop(0)
            if found := [f for f in map(self._features_of, windows) if f is not None]:
                features, weights = np.mean(found, axis=0), self._weights_at(stop)
                misses = -softmax(self._sharpness * (weights @ features + self._bias))
                misses[condition] += 1
                step = _LEARNING / self._sharpness / (features @ features + 1)
                self._changes.add(stop, weights + step * np.outer(misses, features))

    def _covariance(self, window: Floats) -> Floats | None:
        """Shrunk towards the usual variance of each type, so that none is singular."""
        window = window * self._scale
        covariance = window.mT @ window / window.shape[1]
        variances = np.einsum("bii->bi", covariance)
        if (mean := variances.mean()) < 1e-14:
            return None
        for kind in self._kinds:
            usual = np.sort(variances[:, kind])[:, [len(kind) // 2]]
            variances[:, kind] += _SHRINKAGE * usual + 1e-9 * mean
        return covariance

    def _settled(self, window: Floats) -> Floats:
        if (covariance := self._covariance(window)) is None:
            return np.zeros(len(self.bands) * len(self._twice))
        return self._features(covariance, self._whitener)

    def _features_of(self, window: Chunk) -> Floats | None:
        if (covariance := self._covariance(self.thin(window.data))) is None:
            return None
        whitener = self._whiteners.at(window.stop)
        return self._features(covariance, self._trained if whitener is None else whitener)

    def _features(self, covariance: Floats, whitener: Floats) -> Floats:
        values, vectors = np.linalg.eigh(whitener @ covariance @ whitener)
        logs = (vectors * np.log(values.clip(1e-12))[:, None]) @ vectors.mT
        return (logs[:, self._upper[0], self._upper[1]] * self._twice).ravel()
