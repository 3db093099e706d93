"""The 1/f line under wavelet energy, whose peaks are too wide to be fitted one by one."""

import numpy as np
from numba import njit

from streamer.chunk import Floats

_ROUNDS = 4
# How far above and below the line a frequency stops counting, in natural logs of power.
_PEAK, _NOTCH = 0.6, 1.0


@njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
def line_under(places: Floats, logs: Floats, known: Floats) -> tuple[Floats, Floats]:
    """For the natural `logs` (freq, channel) of power: the line, and its exponent (channel,).

    The line is straight over `places`, the logs of the frequencies. It is fitted where `known` is
    1, again and again, each time with less weight on peaks and on what a filter has cut.
    """
    count, channels = logs.shape
    level, slope, sums = np.zeros(channels), np.zeros(channels), np.zeros((5, channels))
    for again in range(_ROUNDS):
        above, below = (1 / _PEAK, 1 / _NOTCH) if again else (0.0, 0.0)
        sums[:] = 0
        for f in range(count):
            x = places[f]
            for c in range(channels):
                y = logs[f, c]
                rise = y - level[c] - slope[c] * x
                weight = known[f, c] / (1 + max(rise * above, -rise * below) ** 4)
                sums[0, c] += weight
                sums[1, c] += weight * x
                sums[2, c] += weight * y
                sums[3, c] += weight * x * x
                sums[4, c] += weight * x * y
        for c in range(channels):
            x, y = sums[1, c] / sums[0, c], sums[2, c] / sums[0, c]
            slope[c] = (sums[4, c] - x * sums[2, c]) / (sums[3, c] - x * sums[1, c])
            level[c] = y - slope[c] * x
    line = np.empty((count, channels))
    for f in range(count):
        for c in range(channels):
            line[f, c] = level[c] + slope[c] * places[f]
    return line, -slope
