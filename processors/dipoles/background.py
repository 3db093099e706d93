"""Events as short spectra, and the noise that they are weighed against.

A shift in time is then a phase, so the fits are the same at any sampling rate, and noise is made
white in time by one weight for each frequency.
"""

import math
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import maximum_filter1d

from processors.head import Sensors, whitener
from processors.head.whitening import levels
from streamer.chunk import Chunk, Floats, Mask

Spectrum = NDArray[np.complexfloating[Any, Any]]
Made = TypeVar("Made")

REACH = 0.128  # s on each side of an event; the inner half is not tapered
GUARD = 0.04  # s before a peak that may belong to the event
SPIKE_TIMES = np.linspace(-0.025, 0.025, 25)  # s around an event's time
STRETCHES = (1, 4)  # of those times, and of the band's periods: for a spike and a sharp wave
SEGMENTS, RENEWAL = 80, 40  # the noise comes from 20 s, and is renewed every 10 s
_LAG = 4  # segments until a renewal holds, by when the events in it are known
_FEWEST = 8  # segments that an event waits for; twice as many if it comes that late anyway
_MOSTLY_GOOD = 0.1  # share of bad samples in a segment
_HIGHEST = 300.0  # Hz
_SPIKE_BAND = 60.0  # Hz, where a typical spike's spectrum has fallen to 1/e
_FLOOR = 0.005  # of the noise at 10–40 Hz: no frequency is trusted more than this allows
_LOUD = 4.0  # times the median power: a segment with an artefact or a spike
_FEW, _STANDS_OUT = 5, 5.0  # channels, and their power in a discharge over its lower quartile
_BLANK = 0.02  # s on each side of that
_LEAST_LEFT, _PASSES = 0.15, 2
_SHRINKAGE = 0.001
_RECENT = 16  # segments that tell what the background alone reaches
_WORTH = 20  # independent samples in a segment, within the spike band


def _tukey(length: int) -> Floats:
    """Flat in its inner half. To import SciPy's would cost each worker half a second and 40 MB."""
    return np.cos(2 * np.pi * np.maximum(abs(np.arange(length) / length - 0.5) - 0.25, 0)) ** 2


class Segments:
    """The transform of a stretch of `length` samples, whose middle sample is time zero.

    `mixing` (channel, sensor) makes virtual sensors, which then stand for the channels.
    """

    def __init__(self, rate: float, mixing: Floats | None = None) -> None:
        self._mixing = mixing
        self.rate, self.half = rate, math.ceil(REACH * rate)
        self.length = 2 * self.half
        bins = np.arange(1, min(self.half, 1 + int(_HIGHEST * self.length / rate)))
        self.freqs = bins * rate / self.length
        self.bands = {k: np.exp(-((k * self.freqs / _SPIKE_BAND) ** 2)) for k in STRETCHES}
        self.spike_band = self.bands[1]
        self.times = (np.arange(self.length) - self.half) / rate
        self._taper = _tukey(self.length)[:, None]

    def mixed(self, window: Floats) -> Floats:
        """But for an offset, so that what is flat stays exactly so."""
        return window if self._mixing is None else (window - window[:1]) @ self._mixing

    def level(self, window: Floats) -> Floats:
        """Without the line through its two ends, where there is no event."""
        end = max(1, self.length // 8)
        window = window - window[0]  # so that a flat channel is exactly zero
        first, last = window[:end].mean(axis=0), window[-end:].mean(axis=0)
        ramp = (np.arange(self.length) - (end - 1) / 2) / (self.length - end)
        return window - first - np.outer(ramp, last - first)

    def spectrum(self, window: Floats) -> Spectrum:
        """(freq, channel) of (sample, channel): the Fourier integral, in the unit times seconds."""
        centred = np.fft.ifftshift(self.level(self.mixed(window)) * self._taper, axes=0)
        return np.fft.rfft(centred, axis=0)[1 : 1 + len(self.freqs)] / self.rate

    def signal(self, spectrum: Spectrum, times: Floats) -> Floats:
        """(..., time, channel): the inverse, at any times."""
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
    projector
        (channel, channel), of the sensors.
    levels
        (channel,): the noise of each channel's type.
    flattens
        Whether its `weights` make it white in time.
    """

    segments: Segments
    whitener: Floats
    spectra: Spectrum
    projector: Floats
    levels: Floats
    flattens: bool = True

    @classmethod
    def unknown(
        cls, sensors: Sensors, segments: Segments, covariance: Floats | None = None, flat: int = 0
    ) -> Self:
        """With no more than the level of each sensor type, and `flat` segments of zeros."""
        white = whitener(sensors, covariance, samples=0, shrinkage=1.0)
        spectra = np.zeros((flat, len(segments.freqs), len(white)), np.complex64)
        return cls(segments, white, spectra, sensors.projector, levels(sensors, covariance))

    @property
    def balance(self) -> Floats:
        """(channel, channel): the projector, and a scale that makes the sensor types alike."""
        return self.projector / self.levels[:, None]

    @cached_property
    def weights(self) -> Floats:
        """(freq,): what makes the noise white in time."""
        return self._flattening(self.spectra) if self.flattens else np.ones(self.spectra.shape[1])

    @cached_property
    def reaches(self) -> dict[int, Floats]:
        """For each stretch, the largest singular values of `window`s of the background alone."""
        recent = self.spectra[-_RECENT:]
        if not len(recent):
            return dict.fromkeys(STRETCHES, np.zeros(1))
        return {k: np.linalg.norm(self.window(recent, k), 2, axis=(1, 2)) for k in STRETCHES}

    @cached_property
    def plain(self) -> Self:
        """Nearly as recorded: with as much noise again on each channel, and not white in time."""
        gains = 1 / np.sqrt(1 + np.square(self.whitener * self.levels).sum(axis=1))
        white, recent = gains[:, None] * self.whitener, gains * self.spectra[-_RECENT:]
        return replace(self, whitener=white, spectra=recent, flattens=False)

    def window(self, spectrum: Spectrum, stretch: int) -> Floats:
        """(..., channel, time) at `stretch` × `SPIKE_TIMES`, filtered to bring an event out."""
        band = self.weights * self.segments.bands[stretch]
        return self.segments.signal(spectrum * band[:, None], stretch * SPIKE_TIMES).mT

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


class ForEachNoise(WeakKeyDictionary[Noise, Made]):
    """What has been made for a `Noise`, for as long as that is in use. A copy is empty."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


def _power(spectra: Spectrum) -> Floats:
    return np.square(spectra.real, dtype=float) + np.square(spectra.imag, dtype=float)


def _times(spectra: Spectrum, matrix: Floats) -> Spectrum:
    """`spectra @ matrix`, as two real products."""
    rows, matrix = spectra.reshape(-1, len(matrix)), matrix.astype(spectra.real.dtype)
    out = np.empty((len(rows), matrix.shape[1]), spectra.dtype)
    out.real, out.imag = (np.ascontiguousarray(part) @ matrix for part in (rows.real, rows.imag))
    return out.reshape(*spectra.shape[:2], matrix.shape[1])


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


def _mean_power(spectra: Spectrum) -> Floats:
    """(segment, freq), with the channels made alike."""
    power = _power(spectra)
    typical = np.median(power.mean(axis=1), axis=0)
    alike = power @ (1 / np.where(typical > 0, typical, np.inf))
    return alike if alike.any() else power.sum(axis=2)


def _loud(signal: Floats, inner: Mask) -> Mask:
    """(segment, time): where a few channels stand out. `inner` are the times with no taper."""
    size = abs(signal)
    ordered = np.ascontiguousarray(size[:, inner].reshape(-1, size.shape[2]).T)
    ordered.sort()  # several times as fast as a median
    usual = ordered[:, ordered.shape[1] // 2]
    size /= np.where(usual > 0, usual, np.inf)
    height = (np.sort(size, axis=2)[..., -_FEW:] ** 2).mean(axis=2)
    return height > _STANDS_OUT * np.quantile(height[:, inner], 0.25)


def _without_discharges(
    segments: Segments, spectra: Spectrum
) -> Generator[None, None, tuple[Spectrum, float]]:
    """With the moments blanked at which a few channels stand out, and the share that is left.

    Frequent discharges touch every segment, but not every moment. The signal is made white in time
    first, so that a discharge is brief in it, and a blank leaves no step.
    """
    count, left, share = 2 * len(segments.freqs) + 2, spectra, 1.0
    places = np.fft.fftfreq(count)
    inner, taper = abs(places) <= 0.25, np.fft.ifftshift(_tukey(count)) ** 2
    reach = _BLANK / segments.length * segments.rate * count

    def course(weights: Floats) -> Floats:
        padded = np.pad(spectra * weights[:, None].astype(np.float32), ((0, 0), (1, 1), (0, 0)))
        return fft.irfft(padded, axis=1)

    for _ in range(_PASSES):  # the second is not misled by the discharges' own spectrum
        weights = _weights(segments.freqs, _mean_power(left).mean(axis=0))
        loud = np.zeros((len(spectra), count), bool)
        for band in segments.bands.values():
            yield None
            loud |= _loud(course(weights * band), inner)
        yield None
        if not loud.any():
            break
        keep = ~maximum_filter1d(loud, 2 * round(reach) + 1, axis=1, mode="wrap")
        share = float(keep.mean(axis=0) @ taper / taper.sum())
        if share < _LEAST_LEFT:
            return spectra, 1.0
        left = fft.rfft(course(weights) * keep[..., None], axis=1)[:, 1:-1]
        left /= (weights[:, None] * math.sqrt(share)).astype(np.float32)
    return left, share


def noise_of(sensors: Sensors, segments: Segments, spectra: Spectrum) -> Noise:
    """From (segment, freq, channel), none flat. The frequencies that tell most count most."""
    return next(filter(None, _noise_in_stages(sensors, segments, spectra)))


def _noise_in_stages(
    sensors: Sensors, segments: Segments, spectra: Spectrum
) -> Iterator[Noise | None]:
    """None after each part of the work, so that an event need not wait for all of it."""
    power = _mean_power(spectra)
    loudness = power @ (_weights(segments.freqs, power.mean(axis=0)) * segments.spike_band) ** 2
    spectra = spectra[loudness <= _LOUD * np.median(loudness)]
    yield None
    spectra, share = yield from _without_discharges(segments, spectra)
    yield None
    band = _weights(segments.freqs, _mean_power(spectra).mean(axis=0)) * segments.spike_band
    samples = min(_WORTH, len(segments.freqs)) * len(spectra) * share
    covariance = _scatter(spectra, band)
    yield None
    white = whitener(sensors, covariance, samples, _shrinkage(len(sensors), samples))
    yield None
    spectra = _times(spectra, white.T)
    yield Noise(segments, white, spectra, sensors.projector, levels(sensors, covariance))


class Background:
    """Keeps the recent segments of a stream, on a grid that the sample index fixes.

    An event's noise comes from the segments before it. While those are few, later ones make up
    the number. Events come `late` seconds after their peak, and some `opening` seconds more.

    Attributes
    ----------
    wait
        Samples after a peak that its noise may come from.
    """

    def __init__(self, sensors: Sensors, segments: Segments, late: float, opening: float) -> None:
        self._sensors, self._segments = sensors, segments
        self._fewest = _FEWEST * (2 if opening > 2 * _FEWEST * 2 * REACH else 1)
        self.wait = self._fewest * segments.length
        most = SEGMENTS + RENEWAL + _LAG + self._fewest + 2
        most += math.ceil((late + opening) / (2 * REACH))
        self._kept: deque[tuple[int, Spectrum]] = deque(maxlen=most)
        self._made: dict[tuple[int, ...], Noise] = {}
        self._making: tuple[tuple[int, ...], Iterator[Noise | None]] | None = None
        self._first_flat = math.inf

    def add(self, segment: Chunk) -> None:
        if segment.mask().mean() >= _MOSTLY_GOOD:
            return
        if np.diff(segment.data, axis=0).any(axis=1).mean() < 0.5:
            self._first_flat = min(self._first_flat, segment.stop)
        else:
            spectrum = self._segments.spectrum(segment.data).astype(np.complex64)
            self._kept.append((segment.stop, spectrum))

    def known(self, peak: int, stop: int) -> bool:
        """Whether the samples up to `stop` settle the noise for an event at sample `peak`."""
        return len(self._kept) >= self._fewest or stop >= peak + self.wait

    def around(self, peak: int, events: Sequence[int], wait: bool = True) -> Noise | None:
        """The noise for an event at sample `peak`, from segments that hold none of `events`.

        Without `wait`, only a part of the work is done, and it is None until all is.
        """
        length, kept = self._segments.length, self._segments_for(peak)
        middles = np.array([stop - length // 2 for stop, _ in kept])
        free = abs(middles[:, None] - np.array(events)).min(axis=1, initial=length) > 0.55 * length
        if 5 * free.sum() < len(free):  # a long burst: the moments between the events have to do
            free = abs(middles - peak) > 0.55 * length
        key = tuple(middles[free].tolist())
        if not key and self._first_flat <= peak:
            return Noise.unknown(self._sensors, self._segments, flat=1)
        if key and key not in self._made:
            if not self._making or self._making[0] != key:
                spectra = np.array([entry[1] for entry, ok in zip(kept, free, strict=True) if ok])
                self._making = key, _noise_in_stages(self._sensors, self._segments, spectra)
            if noise := next(filter(None, self._making[1]) if wait else self._making[1]):
                # An event that is still on its way may need the one before.
                self._made, self._making = dict([*self._made.items()][-1:]), None
                self._made[key] = noise
        return self._made.get(key)

    def _segments_for(self, peak: int) -> list[tuple[int, Spectrum]]:
        length = self._segments.length
        count = max(0, peak - round(GUARD * self._segments.rate)) // length
        # The first estimates are poor, so they are renewed sooner.
        step = max(1, 2 ** count.bit_length() // 4)
        if count >= RENEWAL + _LAG:
            step, count = RENEWAL, count - _LAG
        end = count // step * step * length
        before = [entry for entry in self._kept if entry[0] <= end][-SEGMENTS:]
        if len(before) >= self._fewest:
            return before
        return [entry for entry in self._kept if entry[0] <= peak + self.wait][: self._fewest]
