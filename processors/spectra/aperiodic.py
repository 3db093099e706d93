"""The 1/f line under a spectrum's peaks."""

import numpy as np

from streamer.chunk import Floats, Mask

_ROUNDS = 4
# How far above and below the line a frequency stops counting, in natural logs of power.
_PEAK, _NOTCH = 0.6, 1.0


def aperiodic(freqs: Floats, logs: Floats, known: Mask | bool = True) -> tuple[Floats, Floats]:
    """For the natural `logs` (..., freq) of power: the line at `freqs`, and its exponent (...).

    The line is straight over log frequency. It is fitted to what is `known` again and again, each
    time with less weight on peaks, and on what a filter has cut.
    """
    x, weights = np.log(freqs), np.ones(logs.shape) * known
    for _ in range(_ROUNDS):
        weights /= weights.sum(axis=-1, keepdims=True)
        centred = x - (weights @ x)[..., None]
        slope = (weights * centred * logs).sum(axis=-1) / (weights * centred**2).sum(axis=-1)
        line = (weights * logs).sum(axis=-1, keepdims=True) + slope[..., None] * centred
        weights = known / (1 + np.maximum((logs - line) / _PEAK, (line - logs) / _NOTCH) ** 4)
    return line, -slope
