"""The measures of the `connectivity` step, for many pairs at once."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import fft, signal

from processors.spectra.windows import Spectra
from streamer.chunk import Floats

Singles = NDArray[np.float32]
Pairs = NDArray[np.int64]

_PASSED = 0.003  # the least gain of a band-pass that is kept
_OVERSAMPLED = 1.5  # since an envelope is wider in frequency than its signal
_kernel = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


def by_frequency(measure: str, spectra: Spectra, pairs: Pairs) -> Singles:
    """(pair, freq), from `spectra` (segment, freq, channel)."""
    size = np.abs(spectra)
    if measure != "plv":
        size = np.sqrt(np.square(size).mean(axis=0))
    real, imaginary, absolute = _sums(_parts(spectra / (size + 1e-30), (2, 0, 1)), pairs)
    if measure == "wpli":
        # A copy of a channel leaves only rounding there, whose sign need not be random.
        return np.abs(imaginary) / (absolute + np.float32(1e-5 * len(spectra)))
    found = imaginary if measure == "imaginary" else np.sqrt(real**2 + imaginary**2)
    return found / np.float32(len(spectra))


def _parts(values: Spectra, order: tuple[int, ...]) -> Singles:
    """The axes in this `order`, with the real and the imaginary parts after the first."""
    turned = values.transpose(order)
    return np.stack([turned.real, turned.imag], axis=1).astype(np.float32, order="C")


@_kernel
def _sums(parts: Singles, pairs: Pairs) -> Singles:
    """Over the segments: Re, Im and |Im| of the first times the second's conjugate."""
    sums = np.zeros((3, len(pairs), parts.shape[3]), np.float32)
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        for s in range(parts.shape[2]):
            for f in range(parts.shape[3]):
                a, b = parts[i, 0, s, f], parts[i, 1, s, f]
                c, d = parts[j, 0, s, f], parts[j, 1, s, f]
                sums[0, pair, f] += a * c + b * d
                sums[1, pair, f] += b * c - a * d
                sums[2, pair, f] += abs(b * c - a * d)
    return sums


class Envelopes:
    """Orthogonalised envelope correlation (Hipp and others 2012, doi:10.1038/nn.3101).

    Each band's analytic signal comes from the window's transform, under the gain of a Butterworth
    band-pass of order 4 run both ways, and at a rate that suits the band.
    """

    def __init__(self, edges: Floats, length: int, rate: float) -> None:
        freqs, self._bands = fft.rfftfreq(length, 1 / rate), []
        for low, high in edges:
            band = max(low, freqs[1]), min(high, 0.499 * rate)
            sections = signal.butter(4, band, "bandpass", fs=rate, output="sos")
            gain = abs(signal.sosfreqz(sections, freqs, fs=rate)[1]) ** 2
            self._bands.append((kept := np.flatnonzero(gain > _PASSED), gain[kept, None]))
        self._ramp = np.linspace(0, 1, length)[:, None]

    def __call__(self, data: Floats, pairs: Pairs) -> Singles:
        """(pair, band) of (sample, channel)."""
        # With its ends joined, the window has no step where the transform wraps it.
        spectra, columns = fft.rfft(data - data[0] - self._ramp * (data[-1] - data[0]), axis=0), []
        for kept, gain in self._bands:
            count = fft.next_fast_len(math.ceil(_OVERSAMPLED * len(kept)))
            analytic = fft.ifft(spectra[kept] * gain, count, axis=0)
            size = np.abs(analytic)
            phases = _parts(analytic / (size + 1e-300), (1, 0))
            sizes = (size / (size.mean(axis=0) + 1e-300)).T.astype(np.float32, order="C")
            columns.append(_orthogonalised(phases, sizes, pairs))
        return np.column_stack(columns)


@_kernel
def _orthogonalised(phases: Singles, sizes: Singles, pairs: Pairs) -> Singles:
    """|r| of one envelope with the other signal's part in quadrature to it, both ways averaged."""
    found, count = np.zeros(len(pairs), np.float32), sizes.shape[1]
    for pair in range(len(pairs)):
        for way in range(2):
            i, j = pairs[pair, way], pairs[pair, 1 - way]
            own = total = square = product = np.float32(0)
            for t in range(count):
                sine = phases[i, 1, t] * phases[j, 0, t] - phases[i, 0, t] * phases[j, 1, t]
                other, level = abs(sine) * sizes[j, t], sizes[i, t] - np.float32(1)
                own, product = own + level * level, product + level * other
                total, square = total + other, square + other * other
            spread = square - total * total / count
            if spread > 1e-9 * count and own > 0:
                found[pair] += abs(product) / math.sqrt(own * spread) / 2
    return found
