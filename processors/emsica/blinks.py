"""Which components look like blinks."""

import numpy as np

from streamer.chunk import Floats, Mask

_FRONT = 0.025  # m behind the foremost sensor
_SLOW = 6.0  # Hz
_KURTOSIS, _SLOW_SHARE = 5.0, 0.5


def blink_like(patterns: Floats, positions: Floats, eeg: Mask, courses: Floats) -> Mask:
    """(component,): strongest at the forehead, slow, and made of rare large swings.

    Parameters
    ----------
    patterns
        (channel, component), without a reference, and alike in scale for all types of channel.
    positions, eeg
        (channel, xyz) in the head frame with NaN where unknown, and which channels are EEG.
    courses
        (second, sample, component), of zero mean and unit variance.
    """
    x, y, _ = np.nan_to_num(positions, nan=-np.inf).T
    front = np.zeros(len(y), bool)
    for group, depth in ((eeg, _FRONT), (~eeg, 3 * _FRONT)):  # coils see the eyes from the side
        front |= group & (y > y[group].max(initial=-np.inf) - depth)
    frontal = front[np.abs(patterns).argmax(axis=0)]
    # A glance to the side drives the two halves of the forehead apart, and a blink together.
    left, right = (patterns[front & eeg & (side * x > 0.01)].sum(axis=0) for side in (-1, 1))
    power = (np.abs(np.fft.rfft(courses, axis=1)) ** 2).sum(axis=0)  # a bin for each hertz
    slow = power[: int(_SLOW) + 1].sum(axis=0) > _SLOW_SHARE * power.sum(axis=0)
    return frontal & (left * right >= 0) & slow & ((courses**4).mean(axis=(0, 1)) > _KURTOSIS)
