"""Complex filters that estimate a band's analytic signal at the newest sample, or after it.

They act on *slopes*: the mean of `stride` samples, less the mean of those before. So an offset
costs no precision, and a filter has about as many taps at any sampling rate.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from streamer.chunk import Floats, Mask

Complex = NDArray[np.complex128]

_PER_CYCLE = 12  # taps in a period of the upper edge, at least
_RIDGES = np.geomspace(1e-4, 1.0, 5)  # of the slopes' power
_LOUD = 4.0  # times the median power, from which a stretch counts for less
_MADE_UP = 200  # lengths of the reference, of noise within the band


class Design:
    """For a `band` in Hz, and estimates of the newest sample and of those `aheads` samples later.

    Attributes
    ----------
    reference
        (sample,): the zero-phase filter that defines the truth, for use in a convolution. It is a
        Hamming band-pass of 1 s for 8–13 Hz, and its Hilbert transform.
    stride, taps
        A filter takes `taps` slopes, `stride` samples apart.
    reach
        The samples that an estimate rests on.
    """

    def __init__(
        self, band: tuple[float, float], rate: float, aheads: tuple[int, ...] = ()
    ) -> None:
        (low, high), self._rate, self._aheads = band, rate, (0, *aheads)
        self._band, self._centre = band, (low + high) / 2
        self.half = round(max(5 / (high - low), 3 / low) * rate / 2)
        lags = np.arange(-self.half, self.half + 1)
        smooth = signal.firwin(len(lags), (high - low) / 2, fs=rate)
        kernel = 2 * smooth * np.exp(2j * np.pi * self._centre * lags / rate)
        self.reference = kernel - kernel.sum() * np.hamming(len(lags)) / np.hamming(len(lags)).sum()
        self.stride = max(1, int(rate / (_PER_CYCLE * high)))
        self.taps = math.ceil(self.half / self.stride)
        self.reach = (self.taps + 1) * self.stride

    def echt(self) -> Complex:
        """(tap, estimate): the endpoint-corrected Hilbert transform, which needs no calibration.

        Schreglmann and others 2021, doi:10.1038/s41467-020-20581-7. It looks ahead by turning at
        the band's centre frequency.
        """
        rate, count = self._rate / self.stride, self.taps + 1
        freqs = fft.fftfreq(count, 1 / rate)
        sections = signal.butter(1, self._band, "bandpass", fs=rate, output="sos")
        gains = 2 * (freqs > 0) * signal.sosfreqz(sections, freqs, fs=rate)[1]
        weights = np.cumsum(fft.ifft(gains))[:-1]  # summing by parts moves them onto the slopes
        turn = 2 * np.pi * self._centre / self._rate
        # At the centre, it gives a sine's own amplitude and phase.
        slope = np.exp(-1j * turn * np.arange(self.stride)).mean()
        slope *= 1 - np.exp(-1j * turn * self.stride)
        gain = slope * weights @ np.exp(-1j * turn * self.stride * np.arange(self.taps)) / 2
        return np.outer(weights / gain, np.exp(1j * turn * np.array(self._aheads)))

    def fit(self, samples: Floats, bad: Mask, doubt: float) -> Complex | None:
        """(tap, estimate) by ridge regression on one channel; None if too little of it is sound.

        Noise within the band is added, with `doubt` times the band's power, so that the filter
        also serves a rhythm that has changed. The ridge is chosen on halves of the samples.
        """
        slopes, truth = self._examples(samples, bad)
        if len(truth) < 2 * self.taps or not (power := np.mean(abs(truth[:, 0]) ** 2)):
            return None
        loudness = np.einsum("rt,rt->r", slopes, slopes) + 1e-300
        weights = np.sqrt(np.minimum(1, _LOUD * np.median(loudness) / loudness))[:, None]
        pieces = (np.array_split(weights * own, 2) for own in (slopes, truth))
        halves = list(map(_moments, *pieces))
        made_up = [doubt * power * own for own in self._made_up]
        unit = np.eye(self.taps) * (halves[0][0] + halves[1][0]).trace() / 2 / self.taps

        def solve(gram: Floats, products: Complex, ridge: float) -> Complex:
            both = (products + made_up[1]).view(float)
            found = np.linalg.solve(gram + made_up[0] + ridge * unit, both)
            return np.ascontiguousarray(found).view(complex)

        def error(ridge: float) -> float:
            total = 0.0
            for own, (gram, products) in (halves, halves[::-1]):
                found = solve(*own, ridge)
                total += np.vdot(found, gram @ found - 2 * products).real
            return total

        gram, products = ((a + b) / 2 for a, b in zip(*halves, strict=True))
        found = solve(gram, products, min(_RIDGES, key=error))
        # Regression shrinks what it is unsure of, and an amplitude must not be too small.
        return found * abs(truth).mean(axis=0) / abs(slopes @ found).mean(axis=0)

    def _examples(self, samples: Floats, bad: Mask) -> tuple[Floats, Complex]:
        """Slopes (row, tap), the newest first, and the truth (row, estimate) for them."""
        stride, half, later = self.stride, self.half, max(self._aheads)
        newest = np.arange(max(self.reach, half), len(samples) - half - later, stride)
        spoilt = np.append(0, np.cumsum(bad))
        newest = newest[spoilt[newest + half + later + 1] == spoilt[newest - max(self.reach, half)]]
        if not len(newest):
            return np.empty((0, self.taps)), np.empty((0, len(self._aheads)), complex)
        samples = samples - samples[newest[0]]
        box = np.repeat([1.0, -1.0], stride) / stride
        slopes = np.convolve(samples, box)[newest[:, None] - stride * np.arange(self.taps)]
        truth = signal.oaconvolve(samples, self.reference, "same")
        return slopes, truth[newest[:, None] + self._aheads]

    @cached_property
    def _made_up(self) -> tuple[Floats, Complex]:
        """The moments of noise whose analytic signal in the band has a power of 1."""
        white = np.random.default_rng(0).standard_normal(_MADE_UP * len(self.reference))
        noise = signal.oaconvolve(white, self.reference.real, "same")
        slopes, truth = self._examples(noise, np.zeros(len(noise), bool))
        size = np.sqrt(np.mean(abs(truth[:, 0]) ** 2))
        return _moments(slopes / size, truth / size)


def _moments(slopes: Floats, truth: Complex) -> tuple[Floats, Complex]:
    products = (slopes.T @ np.ascontiguousarray(truth).view(float)).view(complex)
    return slopes.T @ slopes / len(slopes), products / len(slopes)
