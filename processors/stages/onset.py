"""The onset of a muscle's activity.

A threshold tells that the muscle is active, but late, and later the slower it starts. So the onset
is then placed by a model: Gaussian noise whose amplitude rises from rest along a ramp.
"""

import numpy as np

from streamer.chunk import Floats
from streamer.errors import NeurotideError

LEAD_IN = 0.75  # seconds before the cue: a third for the filters to settle, the others as rest
HOLD = 0.075  # seconds for which the envelope must stay over the threshold

_LEAST_RATE = 100.0
_HIGHPASS, _MAINS, _NOTCH_WIDTH = 20.0, (50.0, 60.0), 6.0  # Hz
_SMOOTH = 0.025  # seconds
_BACK = 0.15  # seconds before the crossing, within which the onset lies
_RISES = np.array([1e-6, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.14, 0.2])  # seconds


class OnsetFinder:
    """`threshold` is in times the RMS at rest."""

    def __init__(self, rate: float, threshold: float) -> None:
        from scipy import signal

        if rate < _LEAST_RATE:
            raise NeurotideError(
                f"EMG needs {_LEAST_RATE:g} samples a second or more, and here are {rate:g}. Use a "
                "higher rate, or give a marker as `onset`."
            )
        notches = [
            np.concatenate(signal.iirnotch(hz, hz / _NOTCH_WIDTH, fs=rate))
            for hz in _MAINS
            if hz + _NOTCH_WIDTH < rate / 2
        ]
        highpass = signal.butter(2, _HIGHPASS, "highpass", fs=rate, output="sos")
        self._sections = np.vstack([highpass, *notches])
        self._rate, self._threshold = rate, threshold
        self.before, self.after = round(LEAD_IN * rate), round(HOLD * rate)

    def __call__(self, emg: Floats) -> int | None:
        """Samples from the cue to the first onset on any channel of `emg` (sample, channel).

        It begins `before` samples ahead of the cue, and ends `after` samples past the last onset
        that is sought. A muscle that is active at the cue gives zero or less.
        """
        from scipy import signal

        power = signal.sosfilt(self._sections, emg - emg[0], axis=0) ** 2
        onsets = [onset for channel in power.T if (onset := self._onset(channel)) is not None]
        return min(onsets) - self.before if onsets else None

    def _onset(self, power: Floats) -> int | None:
        cue, width = self.before, round(_SMOOTH * self._rate)
        envelope = np.convolve(power, np.ones(width) / width)[: len(power)]
        # The floor serves a channel that rests at one value, as a coarse converter's does.
        rest = max(np.median(envelope[cue // 3 : cue]), 1e-8 * envelope[cue:].max())
        over = np.append(0, np.cumsum(envelope[cue:] > self._threshold**2 * rest))
        held = np.flatnonzero(over[self.after :] - over[: -self.after] == self.after)
        if not len(held):
            return None
        crossing = cue + int(held[0])
        first = crossing - round(_BACK * self._rate)
        return first + self._change(power[first : crossing + self.after] / rest, crossing - first)

    def _change(self, power: Floats, latest: int) -> int:
        """The ramp's start, for `power` in units of that at rest.

        It is the mean of all starts, weighed by likelihood. The likeliest alone is late and noisy.
        """
        starts = np.arange(0, latest + 1, max(1, round(self._rate / 1000)))
        age = (np.arange(len(power)) + 0.5 - starts[:, None]) / self._rate
        costs = []
        for rise in _RISES:
            shape = (age / rise).clip(0, 1) ** 2  # (start, sample)
            gain = ((power - 1) * (age > 0)).sum(axis=1).clip(min=0) / shape.sum(axis=1)
            variance = 1 + gain[:, None] * shape
            costs.append((np.log(variance) + power / variance).sum(axis=1))
        likelihood = np.exp((np.min(costs) - np.array(costs)) / 2).sum(axis=0)
        return round(float(likelihood @ starts / likelihood.sum()))
