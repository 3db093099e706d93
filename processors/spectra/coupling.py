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
_LANES = 8  # frequencies are padded to whole vectors
_OVERSAMPLED = 4  # since an envelope is wider in frequency than its signal
_kernel = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


def by_frequency(measure: str, spectra: Spectra, pairs: Pairs) -> Singles:
    """(pair, freq), from `spectra` (segment, freq, channel)."""
    parts = _normalised(spectra, measure == "plv")
    return _measures(parts, pairs, measure == "imaginary", measure == "wpli")[:, : spectra.shape[1]]


@_kernel
def _normalised(spectra: Spectra, each: bool) -> Singles:
    """(channel, real or imaginary, segment, freq), with a power of 1 in `each`, or in the mean."""
    segments, freqs, channels = spectra.shape
    parts = np.zeros((channels, 2, segments, freqs + -freqs % _LANES), np.float32)
    gains = np.empty(channels, np.float32)
    for f in range(freqs):
        for s in range(segments):
            if each or not s:
                gains[:] = 1e-30
                for other in range(s, s + 1 if each else segments):
                    for c in range(channels):
                        gains[c] += spectra[other, f, c].real ** 2 + spectra[other, f, c].imag ** 2
                for c in range(channels):
                    gains[c] = np.sqrt(np.float32(1 if each else segments) / gains[c])
            for c in range(channels):
                parts[c, 0, s, f] = spectra[s, f, c].real * gains[c]
                parts[c, 1, s, f] = spectra[s, f, c].imag * gains[c]
    return parts


@_kernel
def _measures(parts: Singles, pairs: Pairs, signed: bool, weighted: bool) -> Singles:
    """From the first times the second's conjugate: its mean's size or imaginary part, or wPLI."""
    _, _, segments, freqs = parts.shape
    out, share = np.empty((len(pairs), freqs), np.float32), np.float32(1 / segments)
    one, imaginary = np.empty(freqs, np.float32), np.empty(freqs, np.float32)
    for pair in range(len(pairs)):
        i, j = np.uint64(pairs[pair, 0]), np.uint64(pairs[pair, 1])
        for f in range(freqs):
            one[f] = imaginary[f] = 0
        for s in range(segments):
            for f in range(freqs):
                a, b = parts[i, 0, s, f], parts[i, 1, s, f]
                c, d = parts[j, 0, s, f], parts[j, 1, s, f]
                imaginary[f] += b * c - a * d
                one[f] += abs(b * c - a * d) if weighted else a * c + b * d
        for f in range(freqs):
            first, second = one[f] * share, imaginary[f] * share
            if weighted:  # a copy of a channel leaves only rounding, whose sign need not be random
                out[pair, f] = abs(second) / (first + np.float32(1e-5))
            else:
                out[pair, f] = second if signed else np.sqrt(first * first + second * second)
    return out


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
            count = min(len(data), fft.next_fast_len(_OVERSAMPLED * len(kept)))
            analytic = fft.ifft(spectra[kept] * gain, count, axis=0)
            size = np.abs(analytic)
            turns = (analytic / (size + 1e-300)).T
            phases = np.stack([turns.real, turns.imag], axis=1).astype(np.float32, order="C")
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
