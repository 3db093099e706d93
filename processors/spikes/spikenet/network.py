"""The network's layers."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from processors.spikes.peaks.past import Singles
from processors.spikes.spikenet.weights import Weights
from streamer.chunk import Floats

WINDOW = 128  # samples
_TAPS, _BACK = 8, 3  # of each convolution in time, and how many of them lie before its output
_POOL, _LEAK, _EPSILON = 4, np.float32(0.3), 1e-3


class Network:
    """Normalisations are folded into the kernels before them.

    So are convolutions with nothing between them. The first two, which are nine tenths of the work,
    become one of 15 taps. Its kernel differs near the window's ends, where they pad with zeros.
    """

    def __init__(self, weights: Weights) -> None:
        kernels = {n: weights[f"conv2d_{n}", "kernel"] for n in range(1, 9)}
        gains, self._shifts = [], []
        for number in range(1, 7):
            gamma, beta, mean, variance = (
                weights[f"batch_normalization_{number}", name]
                for name in ("gamma", "beta", "moving_mean", "moving_variance")
            )
            gains.append(gamma / np.sqrt(variance + _EPSILON))
            self._shifts.append((beta - mean * gains[-1]).astype(np.float32))
        first = np.zeros((WINDOW, 2 * _TAPS - 1, len(gains[0])))
        for tap in range(_TAPS):
            inside = slice(max(0, _BACK - tap), WINDOW + _BACK - tap)
            first[inside, tap : tap + _TAPS] += kernels[1][:, 0, 0] @ kernels[2][tap, 0]
        self._first = (first * gains[0]).astype(np.float32)
        self._across = kernels[3].reshape(-1, len(gains[0])).astype(np.float32)
        self._later = [
            (kernels[number][:, 0] * gain).astype(np.float32)
            for number, gain in enumerate(gains[1:], 4)
        ]
        self._dense, self._bias = weights["dense_1", "kernel"][:, 0], weights["dense_1", "bias"]

    def __call__(self, windows: Singles) -> Floats:
        """(window,) probabilities from (sample, window, derivation) in µV."""
        count = windows.shape[1]
        padded = np.pad(windows.reshape(WINDOW, -1), ((2 * _BACK, 2 * (_TAPS - 1 - _BACK)), (0, 0)))
        spans = sliding_window_view(padded, 2 * _TAPS - 1, axis=0)
        x = self._activated(_pooled(spans @ self._first), 0)
        x = (x.reshape(len(x) * count, -1) @ self._across).reshape(len(x), count, -1)
        for layer, kernel in enumerate(self._later, 1):
            padded = np.zeros((len(x) + _TAPS - 1, *x.shape[1:]), np.float32)
            padded[_BACK : _BACK + len(x)] = x
            spans = np.concatenate([padded[tap : tap + len(x)] for tap in range(_TAPS)], axis=2)
            rows = spans.reshape(len(x) * count, -1) @ kernel.reshape(-1, kernel.shape[2])
            x = rows.reshape(len(x), count, -1)
            x = self._activated(_pooled(x) if layer in (2, 4) else x, layer)
        return expit(x.transpose(1, 0, 2).reshape(count, -1) @ self._dense + self._bias)

    def _activated(self, x: Singles, layer: int) -> Singles:
        x += self._shifts[layer]
        return np.maximum(x, _LEAK * x)


def _pooled(x: Singles) -> Singles:
    """It may come before the activation, which keeps the order of its values."""
    return x.reshape(-1, _POOL, *x.shape[1:]).max(axis=1)
