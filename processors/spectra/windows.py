"""Sliding windows, cut into half-overlapping segments whose transforms are made once."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import fft

from processors.spectra.bands import Table, most_demanding
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Mask
from streamer.errors import NeurotideError
from streamer.history import History, window_stops

Spectra = NDArray[np.complex64]

_MOST_VALUES = 1 << 26  # in a window: half a gigabyte
_SHORTEST = 4  # samples in a segment


def sizes(
    window: float, hop: float, segment: float, bands: Table, signal: Description, fewest: int
) -> tuple[int, int, int]:
    """The three in samples, if a window holds the `fewest` segments and those resolve `bands`."""
    rate, (name, needed) = signal.rate, most_demanding(bands)
    needed, times = max(needed, _SHORTEST / rate), (fewest + 1) / 2
    if window * rate * len(signal) > _MOST_VALUES:
        raise NeurotideError(
            f"A `window` of {window:g} s on {len(signal)} channels is too large to hold. It is in "
            "seconds: shorten it, or use fewer channels."
        )
    if window < times * needed - 1e-9:
        raise NeurotideError(
            f"A `window` of {window:g} s is too short for the band '{name}'. Set it to "
            f"{math.ceil(100 * times * needed - 1e-6) / 100:g} s or more, or change `bands`."
        )
    if not needed - 1e-9 <= segment <= window / times + 1e-9:
        raise NeurotideError(
            f"`segment` is {segment:g} s. For the band '{name}' and this `window`, set it from "
            f"{needed:.3g} to {window / times:.3g} s, or leave it out."
        )
    if hop * rate < 0.5:
        raise NeurotideError(f"`hop` is less than a sample. Set it to {1 / rate:.3g} s or more.")
    length = round(window * rate)
    return length, max(1, round(min(hop * rate, 2**62))), min(round(segment * rate), length)


class Transform:
    """Of segments as long as `taper`, less their means, at the Fourier `bins`.

    The squared magnitude is the one-sided density, in the square of `scale` for each hertz.
    """

    def __init__(self, taper: Floats, bins: range, signal: Description) -> None:
        self.length, self._bins = len(taper), slice(bins.start, bins.stop)
        self.freqs = np.array(bins) * signal.rate / self.length
        # Teslas squared, and products of those, would leave single precision's range.
        self.scale = np.array([{"T": 1e-13, "T/m": 1e-11}.get(unit, 1e-6) for unit in signal.units])
        self._taper = taper * np.sqrt(2 / signal.rate / (taper @ taper))
        ends = 2 * np.array(bins)[:, None] % self.length == 0  # these have no mirror image
        self._sides = np.where(ends, np.sqrt(0.5), 1).astype(np.float32)
        self.density(self(np.zeros((self.length, len(signal))))[None])  # compiles

    def __call__(self, data: Floats) -> Spectra:
        """(freq, channel) of (sample, channel). A flat channel's is zero."""
        spectra = fft.rfft(_tapered(data, self._taper, self.scale), axis=0, overwrite_x=True)
        return spectra[self._bins] * self._sides

    def density(self, spectra: Spectra) -> Floats:
        """(channel, freq) in SI units: the mean of `spectra` (segment, freq, channel)."""
        return _density(spectra, self.scale)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _tapered(data: Floats, taper: Floats, scale: Floats) -> NDArray[np.float32]:
    count, channels = data.shape
    out, means, gains = np.empty(data.shape, np.float32), np.zeros(channels), 1 / scale
    for t in range(count):
        for c in range(channels):
            means[c] += data[t, c] - data[0, c]
    for c in range(channels):
        means[c] = data[0, c] + means[c] / count
    for t in range(count):
        for c in range(channels):
            out[t, c] = (data[t, c] - means[c]) * gains[c] * taper[t]
    return out


@njit(cache=True, nogil=True, fastmath={"contract"})
def _density(spectra: Spectra, scale: Floats) -> Floats:
    segments, freqs, channels = spectra.shape
    out = np.empty((channels, freqs))
    for c in range(channels):
        for f in range(freqs):
            total = np.float32(0)
            for s in range(segments):
                total += spectra[s, f, c].real ** 2 + spectra[s, f, c].imag ** 2
            out[c, f] = total * (scale[c] ** 2 / segments)
    return out


class Window(NamedTuple):
    """`spectra` is (segment, freq, channel). `spoilt` marks a flat channel, or a bad one."""

    samples: Chunk
    spectra: Spectra
    spoilt: Mask


class Windows:
    """`length` samples, every `hop`. None spans a gap."""

    def __init__(self, length: int, hop: int, transform: Transform, signal: Description) -> None:
        self._length, self._hop, self._transform = length, hop, transform
        size = transform.length
        self.offsets = range(0, length - size + 1, size - size // 2)
        self._history = History(length, len(signal), signal.rate)
        self._made: dict[int, Spectra] = {}

    def add(self, chunk: Chunk) -> Iterator[Window]:
        self._history.append(chunk)
        for stop in window_stops(chunk, self._length, self._hop):
            if held := self._history.window(stop - self._length, stop):
                self._made = {at: own for at, own in self._made.items() if at >= held.start}
                for at in self.offsets:
                    if held.start + at not in self._made:
                        some = held.data[at : at + self._transform.length]
                        self._made[held.start + at] = self._transform(some)
                spectra = np.array([self._made[held.start + at] for at in self.offsets])
                spoilt = (spectra[:, -1] == 0).any(axis=0)
                yield Window(
                    held, spectra, spoilt if held.bad is None else spoilt | held.bad.any(0)
                )

    def cut(self) -> None:
        self._history.clear()
