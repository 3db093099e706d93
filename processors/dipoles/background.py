"""Events as short spectra, and the noise that they are weighed against.

A shift in time is then a phase, so the fits are the same at any sampling rate, and noise is made
white in time by one weight for each frequency.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.signal.windows import tukey

from processors.head import Sensors, whitener
from processors.head.whitening import balance
from streamer.chunk import Floats

Spectrum = NDArray[np.complexfloating[Any, Any]]

REACH = 0.128  # s on each side of an event; the inner half is not tapered
GUARD = 0.04  # s before a peak that may belong to the event
SPIKE_TIMES = np.linspace(-0.025, 0.025, 25)  # s around an event's time
SEGMENTS, RENEWAL = 80, 40  # the noise comes from 20 s, and is renewed every 10 s
_HIGHEST = 300.0  # Hz
_SPIKE_BAND = 60.0  # Hz, where a typical spike's spectrum has fallen to 1/e
_FLOOR = 0.005  # of the noise at 10–40 Hz: no frequency is trusted more than this allows
_LOUD = 4.0  # times the median power: a segment with an artefact or a spike
_SHRINKAGE = 0.001
_WORTH = 20  # independent samples in a segment, within the spike band


class Segments:
    """The transform of a stretch of `length` samples, whose middle sample is time zero."""

    def __init__(self, rate: float) -> None:
        self.rate, self.half = rate, math.ceil(REACH * rate)
        self.length = 2 * self.half
        bins = np.arange(1, min(self.half, 1 + int(_HIGHEST * self.length / rate)))
        self.freqs = bins * rate / self.length
        self.spike_band = np.exp(-((self.freqs / _SPIKE_BAND) ** 2))
        self.times = (np.arange(self.length) - self.half) / rate
        self._taper = tukey(self.length, 0.5, sym=False)[:, None]

    def level(self, window: Floats) -> Floats:
        """Without the line through its two ends, where there is no event."""
        end = max(1, self.length // 8)
        window = window - window[0]  # so that a flat channel is exactly zero
        first, last = window[:end].mean(axis=0), window[-end:].mean(axis=0)
        ramp = (np.arange(self.length) - (end - 1) / 2) / (self.length - end)
        return window - first - np.outer(ramp, last - first)

    def spectrum(self, window: Floats) -> Spectrum:
        """(freq, channel) of (sample, channel): the Fourier integral, in the unit times seconds."""
        centred = np.fft.ifftshift(self.level(window) * self._taper, axes=0)
        return np.fft.rfft(centred, axis=0)[1 : 1 + len(self.freqs)] / self.rate

    def signal(self, spectrum: Spectrum, times: Floats) -> Floats:
        """(time, channel): the inverse, at any times."""
        turns = np.exp(2j * np.pi * np.outer(times, self.freqs))
        return 2 * self.freqs[0] * (turns @ spectrum).real


@dataclass(frozen=True, eq=False)
class Noise:
    """The background of an event.

    Attributes
    ----------
    whitener
        (rank, channel).
    spectra
        (segment, freq, rank): the whitened background. It has no segment if too little was seen.
    balance
        (channel, channel): the projector, and a scale that makes the sensor types alike.
    """

    segments: Segments
    whitener: Floats
    spectra: Spectrum
    balance: Floats

    @classmethod
    def unknown(
        cls, sensors: Sensors, segments: Segments, covariance: Floats | None = None, flat: int = 0
    ) -> Self:
        """With no more than the level of each sensor type, and `flat` segments of zeros."""
        white = whitener(sensors, covariance, samples=0, shrinkage=1.0)
        spectra = np.zeros((flat, len(segments.freqs), len(white)), np.complex64)
        return cls(segments, white, spectra, balance(sensors, covariance))

    @cached_property
    def weights(self) -> Floats:
        """(freq,): what makes the noise white in time."""
        return self._flattening(self.spectra)

    @cached_property
    def reach(self) -> float:
        """The usual largest singular value of a `spike_window` of the background alone."""
        windows = [self.spike_window(spectrum) for spectrum in self.spectra[-16:]]
        return float(np.median([np.linalg.norm(w, 2) for w in windows])) if windows else 0.0

    def spike_window(self, spectrum: Spectrum) -> Floats:
        """(channel, time) at `SPIKE_TIMES`, filtered to bring a spike out of this noise."""
        band = self.weights * self.segments.spike_band
        return self.segments.signal(spectrum * band[:, None], SPIKE_TIMES).T

    def within(self, axes: Floats) -> tuple[Floats, Floats]:
        """A few (rank, axis) mixed to be white again, and the `weights` along them.

        A few axes need less data than all channels do, and their noise has its own spectrum.
        """
        spectra = _times(self.spectra, axes)
        if spectra.any():
            band = self._flattening(spectra) * self.segments.spike_band
            powers, turn = np.linalg.eigh(_scatter(spectra, band))
            shrinkage = _shrinkage(len(powers), _WORTH * len(spectra))
            turn /= np.sqrt((1 - shrinkage) * powers / powers.mean() + shrinkage)
            axes, spectra = axes @ turn, _times(spectra, turn)
        return axes, self._flattening(spectra)

    def _flattening(self, spectra: Spectrum) -> Floats:
        if not spectra.any():
            return np.ones(len(self.segments.freqs))
        return _weights(self.segments.freqs, _power(spectra).mean(axis=(0, 2)) / 2)


def _power(spectra: Spectrum) -> Floats:
    return np.square(spectra.real, dtype=float) + np.square(spectra.imag, dtype=float)


def _times(spectra: Spectrum, matrix: Floats) -> Spectrum:
    """`spectra @ matrix`, as one product."""
    rows = spectra.reshape(-1, len(matrix)) @ matrix.astype(spectra.dtype)
    return rows.reshape(*spectra.shape[:2], matrix.shape[1])


def _scatter(spectra: Spectrum, weights: Floats) -> Floats:
    """The covariance between the channels of (segment, freq, channel), after a filter."""
    heard = weights > 0.02 * weights.max()
    parts = np.concatenate([spectra.real[:, heard], spectra.imag[:, heard]]) * weights[heard, None]
    rows = parts.reshape(-1, spectra.shape[2])
    return rows.T @ rows / len(rows)


def _weights(freqs: Floats, power: Floats) -> Floats:
    typical = power[(freqs >= 10) & (freqs <= 40)].mean()
    return 1 / np.sqrt(power + _FLOOR * max(typical, 1e-6 * power.max()))


def _shrinkage(dimensions: int, samples: float) -> float:
    return min(1.0, _SHRINKAGE + 0.1 * (dimensions / samples) ** 2)


def noise_of(sensors: Sensors, segments: Segments, spectra: Spectrum) -> Noise:
    """From event-free (segment, freq, channel). The frequencies that tell most count most."""
    live = spectra.any(axis=(1, 2))
    if not live.any():
        return Noise.unknown(sensors, segments, flat=1)
    spectra = spectra[live]
    power = _power(spectra)
    typical = np.median(power.mean(axis=1), axis=0)
    power = power @ (1 / np.where(typical > 0, typical, np.inf))
    if not power.any():
        power = _power(spectra).sum(axis=2)
    loudness = power @ (_weights(segments.freqs, power.mean(axis=0)) * segments.spike_band) ** 2
    calm = loudness <= _LOUD * np.median(loudness)
    spectra = spectra[calm]
    band = _weights(segments.freqs, power[calm].mean(axis=0)) * segments.spike_band
    samples = min(_WORTH, len(segments.freqs)) * len(spectra)
    covariance = _scatter(spectra, band)
    white = whitener(sensors, covariance, samples, _shrinkage(len(sensors), samples))
    return Noise(segments, white, _times(spectra, white.T), balance(sensors, covariance))


class Background:
    """Keeps the recent segments of a stream, on a grid that the sample index fixes.

    `late` is how many seconds may pass between an event and the call for its noise.
    """

    def __init__(self, sensors: Sensors, segments: Segments, late: float) -> None:
        self._sensors, self._segments = sensors, segments
        most = SEGMENTS + RENEWAL + math.ceil(late / (2 * REACH)) + 2
        self._kept: deque[tuple[int, Spectrum]] = deque(maxlen=most)
        self._made: dict[tuple[int, ...], Noise] = {}

    def add(self, start: int, window: Floats) -> None:
        self._kept.append((start, self._segments.spectrum(window).astype(np.complex64)))

    def before(self, peak: int, events: Sequence[int]) -> Noise | None:
        """The noise for an event at sample `peak`, from segments that hold none of `events`."""
        length = self._segments.length
        count = max(0, peak - round(GUARD * self._segments.rate)) // length
        # The first estimates are poor, so they are renewed sooner.
        step = RENEWAL if count >= RENEWAL else max(1, 2 ** count.bit_length() // 4)
        end = count // step * step * length
        kept = [entry for entry in self._kept if entry[0] + length <= end][-SEGMENTS:]
        middles = np.array([start + length // 2 for start, _ in kept])
        free = abs(middles[:, None] - np.array(events)).min(axis=1, initial=length) > 0.55 * length
        if 5 * free.sum() < len(free):  # a long burst: the quieter segments have to do
            free[:] = True
        key = tuple(middles[free].tolist())
        if key and key not in self._made:
            spectra = np.array(
                [spectrum for (_, spectrum), ok in zip(kept, free, strict=True) if ok]
            )
            # An event that is still on its way may need the one before.
            self._made = dict([*self._made.items()][-1:])
            self._made[key] = noise_of(self._sensors, self._segments, spectra)
        return self._made.get(key)
