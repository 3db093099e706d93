"""The user's own classifier: a scikit-learn estimator, or a network in an ONNX file."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from processors.decode.decoder import Band, Decoder, Outcome
from processors.decode.model import EstimatorModel, Model, NetworkModel
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError
from streamer.result import Array

_LEAST = 1e-13  # a probability of 0 counts as this


class Own(Decoder):
    """It gets (trial, channel, time) in SI units, filtered only if there is a band."""

    def __init__(self, bands: Sequence[Band] | None, signal: Description, per_cue: bool) -> None:
        super().__init__(bands, signal)
        self._one_band()
        self.per_cue = per_cue

    def thin(self, window: Floats) -> Floats:
        return window.T

    def __call__(self, window: Chunk) -> Outcome | None:
        if not np.ptp(window.data, axis=0).any():
            return None
        scores = self.scores(window.data.T[None])[0]
        return self._outcome(scores) if np.isfinite(scores).all() else None


class Estimated(Own):
    method = "estimator"
    unfitted: Any = None

    def learn(self, windows: Floats, conditions: Array, /, **common: Any) -> Model:
        from sklearn.base import clone

        try:
            (estimator := clone(self.unfitted, safe=False)).fit(windows, conditions)
        except Exception as error:  # the user's code
            raise _blame(self.unfitted, error, windows) from error
        return EstimatorModel(**common, estimator=estimator)

    def use(self, model: Model) -> None:
        assert isinstance(model, EstimatorModel)
        super().use(model)
        self._estimator, self._count = model.estimator, len(model.conditions)

    def scores(self, windows: Floats) -> Floats:
        estimator, windows = self._estimator, windows.copy()  # it may write into them
        try:
            if hasattr(estimator, "predict_proba"):
                scores = np.log(np.clip(estimator.predict_proba(windows), _LEAST, None))
            elif not hasattr(estimator, "decision_function"):
                scores = np.log(np.eye(self._count)[estimator.predict(windows)].clip(_LEAST))
            elif (scores := estimator.decision_function(windows)).ndim == 1:
                scores = np.outer(scores, [-0.5, 0.5])
            return scores.reshape(len(windows), self._count)
        except Exception as error:
            raise _blame(estimator, error, windows) from error


def _blame(estimator: Any, error: Exception, windows: Floats) -> NeurotideError:
    return NeurotideError(
        f"The estimator {type(estimator).__name__} raised {type(error).__name__}: {error}. It must "
        f"classify arrays of (trial, channel, time), here {windows.shape}."
    )


class Network:
    """An ONNX graph from (trial, channel, time), or (trial, 1, channel, time), to conditions.

    Attributes
    ----------
    length
        The samples that it takes, if it says so.
    """

    def __init__(self, graph: bytes) -> None:
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        try:
            import onnxruntime
        except ImportError:
            raise NeurotideError(
                "A network needs onnxruntime. Install it: pip install 'neurotide[onnx]'."
            ) from None
        onnxruntime.disable_telemetry_events()
        options, self.graph = onnxruntime.SessionOptions(), graph
        options.intra_op_num_threads, options.log_severity_level = 1, 4
        try:
            self._session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
        except Exception as error:  # its errors share no class
            raise NeurotideError(
                f"The network cannot be read ({error}). Export it to ONNX, as one file."
            ) from None
        inputs = self._session.get_inputs()
        if len(inputs) != 1 or len(inputs[0].shape) not in (3, 4):
            raise NeurotideError(
                f"The network takes {[own.shape for own in inputs]}. Export it with one input, of "
                "shape (trial, channel, time)."
            )
        self._input, last = inputs[0], inputs[0].shape[-1]
        self.length = last if isinstance(last, int) else None

    @classmethod
    def read(cls, path: Path) -> "Network":
        try:
            return cls(path.read_bytes())
        except OSError as error:
            raise NeurotideError(f"Cannot read {path}: {error.strerror}. Check the path.") from None

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return Network, (self.graph,)

    def __call__(self, window: Floats) -> Floats:
        """The log odds for (channel, time). An output that adds up to 1 holds probabilities."""
        shape = self._input.shape
        batch = window.astype(np.float64 if "double" in self._input.type else np.float32, "C")
        try:
            outputs = self._session.run(None, {self._input.name: batch[(None,) * (len(shape) - 2)]})
        except Exception as error:
            raise NeurotideError(
                f"The network takes the shape {shape}, and refuses {len(window)} channels by "
                f"{window.shape[1]} samples ({' '.join(str(error).split())}). Change `channels` "
                "or `window`, or `resample` first."
            ) from None
        floats = [own for own in outputs if isinstance(own, np.ndarray) and own.dtype.kind == "f"]
        values = floats[0].ravel().astype(float) if floats else np.empty(0)
        if abs(values.sum() - 1) < 1e-4 and values.min() >= 0:
            return np.log(values.clip(_LEAST))
        return values


class Networked(Own):
    method = "onnx"
    network: Network

    def learn(self, windows: Floats, conditions: Array, /, **common: Any) -> Model:
        return NetworkModel(**common, network=self.network.graph)

    def use(self, model: Model) -> None:
        assert isinstance(model, NetworkModel)
        super().use(model)
        given = len(self.network(np.zeros((len(model.channels), round(model.window * model.rate)))))
        if given != len(model.conditions):
            raise NeurotideError(
                f"The network gives {given} values, for {len(model.conditions)} conditions. It "
                "must give a probability or a logit for each, in the order of `events`."
            )

    def scores(self, windows: Floats) -> Floats:
        return np.array([self.network(window) for window in windows])
