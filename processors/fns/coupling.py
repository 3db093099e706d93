"""A test for lagged coupling, on the windows so far.

The odd part of q in θ is the transform of the imaginary cross-spectrum. Sources that are mixed with
no delay give that part either sign with equal chance, whatever their own spectra are. So each
window is asked whether its odd part points the way that the earlier ones did. Without coupling the
answers are a martingale's steps, and their t score needs no model of the signals.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import fft, special

from processors.fns.kernels import Indices
from processors.fns.spectrum import HIGH, Spectrum
from streamer.chunk import Floats, Mask

Singles = NDArray[np.float32]

FEWEST = 6  # answers that a p-value needs. Two windows come before the first.
FALSE_DISCOVERIES = 0.05
_MOST_COLUMNS = 192  # the frequencies of a long window are pooled, which bounds the memory
_FAINT = 0.03  # of a channel's typical amplitude: what a filter has left holds only leakage
_ROUNDING = 1e-5  # an answer's size where one channel is a multiple of the other


def discoveries(p_values: Floats) -> Mask:
    """Those that pass Benjamini and Hochberg's correction. NaN is no test."""
    from scipy.stats import false_discovery_control

    passed = np.isfinite(p_values)
    if passed.any():
        passed[passed] = false_discovery_control(p_values[passed]) <= FALSE_DISCOVERIES
    return passed


class Coupling:
    """For `pairs` (pair, 2) of channels, in windows of `length` samples.

    Attributes
    ----------
    p_value, lagged
        (pair,): uncorrected, and whether it is among the `discoveries`.
    """

    def __init__(self, pairs: Indices, channels: int, length: int, spectrum: Spectrum) -> None:
        # Mains reaches each channel with a phase of its own, and so would pass for coupling.
        self._bins = np.flatnonzero(spectrum.clean & (spectrum.freqs <= HIGH[1]))
        pooled = max(1, math.ceil(len(self._bins) / _MOST_COLUMNS))
        self._shape = (channels, math.ceil(len(self._bins) / pooled), pooled)
        self._pairs, self._taper = pairs, np.blackman(length + 1)[1:-1]
        self._earlier = np.zeros((len(pairs), self._shape[1]), np.float32)
        self._last = np.zeros((channels, 2, pooled, self._shape[1]), np.float32)
        self._moments = np.zeros((3, len(pairs)))  # count, sum, and sum of squares
        self._seen, self._free_from = np.zeros(len(pairs), int), 0
        self.p_value, self.lagged = np.full(len(pairs), np.nan), np.zeros(len(pairs), bool)

    def compile(self) -> None:
        _agreement(self._last, self._last, self._pairs[:0], self._earlier)

    def add(self, window: Floats, void: Mask, start: int) -> None:
        """Take the window (channel, sample) at sample `start`, unless it overlaps the last."""
        if start < self._free_from or not len(self._bins):
            return
        self._free_from = start + window.shape[1]
        phases = self._phases(window, void)
        answers = _agreement(phases, self._last, self._pairs, self._earlier)
        sound = ~void[self._pairs].any(axis=1)
        asked, self._last = sound & (self._seen >= 2), phases
        self._seen += sound
        self._moments += asked * answers ** np.arange(3)[:, None]
        count, total, squares = self._moments
        count = np.where(count >= FEWEST, count, np.nan)
        spread = np.maximum(squares - total**2 / count, 0) / (count - 1)
        score = total / np.sqrt(count * (spread + _ROUNDING**2))
        self.p_value = np.where(squares > count * _ROUNDING**2, special.stdtr(count - 1, -score), 1)
        self.p_value[np.isnan(count)] = np.nan
        self.lagged = discoveries(self.p_value)

    def _phases(self, window: Floats, void: Mask) -> Singles:
        """(channel, cosine or sine, pooled, column) of the increments. A void channel's are 0."""
        steps = np.diff(window, axis=1) * ~void[:, None]
        steps /= np.maximum(abs(steps).max(axis=1, keepdims=True), 1e-300)
        steps -= steps.mean(axis=1, keepdims=True)
        spectra = fft.rfft(steps * self._taper, window.shape[1])[:, self._bins]
        power = spectra.real**2 + spectra.imag**2
        spectra /= np.sqrt(power + _FAINT**2 * power.mean(axis=1, keepdims=True) + 1e-300)
        spare = math.prod(self._shape[1:]) - len(self._bins)
        spectra = np.pad(spectra, ((0, 0), (0, spare))).reshape(self._shape).mT
        return np.ascontiguousarray(np.stack([spectra.real, spectra.imag], axis=1), np.float32)


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _agreement(now: Singles, last: Singles, pairs: Indices, earlier: Singles) -> Floats:
    """Each pair's odd part, projected on the sum of the `earlier` ones.

    The `last` window joins that sum only afterwards: a rhythm keeps its phase into the next window.
    """
    answers = np.zeros(len(pairs))
    for pair, (i, j) in enumerate(pairs):
        sums, answer, square = earlier[pair], np.float32(0), np.float32(0)
        for f in range(len(sums)):
            square += sums[f] * sums[f]
        for k in range(now.shape[2]):
            a, b, c, d = now[i, 0, k], now[i, 1, k], now[j, 0, k], now[j, 1, k]
            for f in range(len(sums)):
                answer += (b[f] * c[f] - a[f] * d[f]) * sums[f]
        for k in range(now.shape[2]):
            a, b, c, d = last[i, 0, k], last[i, 1, k], last[j, 0, k], last[j, 1, k]
            for f in range(len(sums)):
                sums[f] += b[f] * c[f] - a[f] * d[f]
        answers[pair] = answer / math.sqrt(square) if square else 0.0
    return answers
