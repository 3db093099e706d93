"""What the network is shown of a candidate. None of it depends on units, sign or sampling rate."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from processors.spikes.fields import Layout
from processors.spikes.morphology import SMOOTH_HZ, Morphology, filtered, low_pass
from processors.spikes.peaks.candidates import Candidate, Finder
from processors.spikes.transform import SCALES, mexican_hats
from streamer.channels.description import Description
from streamer.chunk import Floats

Singles = NDArray[np.float32]

RATE, LENGTH, CENTRE = 128.0, 128, 86  # of the traces, and the candidate's place in them
BEFORE, AFTER = 0.68, 0.33  # seconds of signal that they are made from
_TRACE_HZ, _MUSCLE_HZ = 42.0, 90.0
_QUANTILES = np.array([0.25, 0.5, 0.8, 0.97])
_SAMPLED = 40.0  # frames a second that they are taken from
_COMPARED = ((1, 80.0), (3, 40.0))  # scales in which repeats are looked for, and frames a second
_TEMPLATE, _STRONGEST = (0.15, 0.1), 10  # seconds before and after, and channels, that are compared
_REPEATS = 4


class Features(NamedTuple):
    """`traces` (time, trace) and `facts` (fact,) for the network, and what a row needs.

    `weights` (channel, 2) make the whitened and the plain trace, both positive at the candidate.
    `size` is by how many spreads it stands out, and `channel` where it is largest.
    """

    traces: Singles
    facts: Singles
    weights: Floats
    size: float
    channel: int


class Describer:
    """Describes the candidates of one `finder`."""

    def __init__(self, signal: Description, finder: Finder) -> None:
        self._layout, self._electrodes = Layout(signal), finder.electrodes
        self._types = np.array(signal.types)
        self._rate, self._frame_rate, self._ahead = signal.rate, finder.rate, finder.ahead
        self._window = Morphology(signal.rate, BEFORE, AFTER)
        self._times = times = (np.arange(LENGTH) - CENTRE) / RATE
        lag = times[:, None] - self._window.time
        cutoff = min(_TRACE_HZ, 0.45 * signal.rate)
        resample = np.sinc(2 * cutoff * lag) * np.exp(-0.5 * (lag / 0.016) ** 2)
        average = np.exp(-0.5 * (lag / 0.008) ** 2)
        self._resample, self._average = (m / m.sum(axis=1)[:, None] for m in (resample, average))
        hats = mexican_hats(SCALES, RATE)
        rows = np.arange(LENGTH)[:, None]
        taps = np.clip(rows + np.arange(hats.shape[1]) - hats.shape[1] // 2, 0, LENGTH - 1)
        bands = np.zeros((LENGTH, len(SCALES), LENGTH))
        for scale, hat in enumerate(hats):
            np.add.at(bands[:, scale], (rows, taps), hat)
        self._bands = bands.reshape(-1, LENGTH)
        smooth, broad = (low_pass(hz, signal.rate) for hz in (SMOOTH_HZ, _MUSCLE_HZ))
        reach = max(len(smooth), len(broad))
        smooth, broad = (np.pad(taps, (reach - len(taps)) // 2) for taps in (smooth, broad))
        self._muscle = broad - smooth
        self._frames = np.round(times * finder.rate).astype(int)
        self._middle = slice(CENTRE - 13, CENTRE + 14)

    def __call__(self, candidate: Candidate) -> Features | None:
        """None for a candidate at an end of the signal, or on channels that are all missing."""
        window = candidate.stretch.around(candidate.sample, BEFORE, AFTER)
        past, row, scale = candidate.past, candidate.row, candidate.scale
        gain = candidate.background.gain[scale] * ~past.frames.missing[row]
        deviations = past.frames.plain[row, scale] * gain
        if window is None or not deviations.any():
            return None
        weights, whitened = self._weights(candidate, gain, deviations)
        raw = self._window.without_hum(window.data @ weights)
        traces = self._resample @ raw
        traces -= np.sort(traces, axis=0)[LENGTH // 2]
        height = np.ptp(traces[self._middle], axis=0) + 1e-30

        stride = max(1, round(self._frame_rate / _SAMPLED))
        sampled = past.frames.recorded[::stride].transpose(1, 2, 0)
        courses = np.sort(np.abs(weights.T @ sampled)[:, :, past.fit[::stride]])
        count = courses.shape[2]
        usual = courses[:, :, (_QUANTILES * count).astype(int)].transpose(2, 0, 1) + 1e-4 * height
        bands = (self._bands @ traces).reshape(LENGTH, -1, 2) / (usual[0] + usual[1])
        fast = np.column_stack([filtered(trace, self._muscle) for trace in raw.T])
        fast = np.sqrt(self._average @ fast**2) / height
        shown = (row + self._frames).clip(0, row + self._ahead)
        excess = candidate.levels.excess(past.sizes[shown]).reshape(LENGTH, -1)
        excess[self._frames > self._ahead] = 0
        at = candidate.sample + self._times * self._rate
        outside = (at < candidate.stretch.first) | (at >= candidate.stretch.stop)
        parts = 3 * traces / height, bands.reshape(LENGTH, -1) / 2, 30 * fast, excess / 4, outside

        # A noisy channel must not seem the largest by its noise alone.
        units = self._layout.units(np.divide(1, gain, np.zeros_like(gain), where=gain > 0))
        field = past.frames.plain[row, scale] * units * deviations**2 / (deviations**2 + 2)
        facts = [
            *np.log(usual / height).ravel(),
            *np.log(candidate.levels.spread / candidate.levels.usual).ravel(),
            *self._layout.describe(field, (gain > 0) * 1.0),
            *whitened,
            *self._prominence(candidate, int(np.abs(field).argmax()), gain),
            *self._jumps(raw, height),
            *(fact for compared in _COMPARED for fact in self._repeats(candidate, *compared)),
            np.log(np.count_nonzero(gain)),
            np.log(count / _SAMPLED),
            scale,
        ]
        return Features(
            np.arcsinh(np.column_stack(parts)).astype(np.float32),
            np.array(facts, np.float32),
            weights,
            size=float(excess[CENTRE].max()),
            channel=int(np.abs(field).argmax()),
        )

    def _weights(
        self, candidate: Candidate, gain: Floats, deviations: Floats
    ) -> tuple[Floats, list[float]]:
        """The two spatial filters, and how much of the field lies on one channel or on all."""
        frames, background = candidate.past.frames, candidate.background
        here = slice(candidate.row, candidate.row + 1)
        field = background.completed(frames.recorded[here], frames.missing[here])[
            0, candidate.scale
        ]
        precision = background.precision[candidate.scale]
        # The filter that passes this field and the least of the background.
        pull = (precision @ field) * (gain > 0)
        distance = pull @ field + 1e-30
        # For each channel, the share of the distance that would go if it were left out.
        alone = np.divide(pull**2, precision.diagonal(), np.zeros_like(pull), where=gain > 0)
        lone = int(alone.argmax())
        predicted = 1 - pull[lone] / (precision[lone, lone] * field[lone] or 1)

        plain = deviations * np.abs(deviations) * gain
        common = 0.0
        if (shared := self._electrodes * gain**2).any():
            plain -= plain[self._electrodes].sum() * shared / shared.sum()
            rest = np.square(deviations[self._electrodes]).sum()
            common = 1 - rest / (rest + (shared @ field) ** 2 / shared.sum() + 1e-30)
        facts = [
            min(alone[lone] / distance, 1),
            np.clip(predicted, -1, 2),
            self._layout.crowded[lone],
            common,
            np.log(distance / np.square(deviations).sum() + 1e-3),
        ]
        return np.column_stack([pull, plain]), facts

    def _prominence(self, candidate: Candidate, channel: int, gain: Floats) -> Floats:
        """(2 × scale,): the candidate on its largest channel, over the background of each scale
        there, and over that of a usual channel of the same type."""
        gains = candidate.background.gain
        alike = gains[:, (self._types == self._types[channel]) & (gain > 0)]
        usual = np.sort(alike)[:, alike.shape[1] // 2]
        size = abs(candidate.past.frames.plain[candidate.row, candidate.scale, channel])
        return np.log(size * np.append(gains[:, channel], usual) + 1e-3)

    def _jumps(self, raw: Floats, height: Floats) -> list[float]:
        """The largest change within 4 ms or one sample, near the candidate and elsewhere."""
        step, centre = max(1, round(0.004 * self._rate)), self._window.before
        jumps, reach = np.abs(raw[step:] - raw[:-step]) / height, round(0.05 * self._rate)
        near = jumps[centre - reach : centre + reach].max(axis=0)
        usual = np.sort(jumps, axis=0)[9 * len(jumps) // 10]
        return [*np.log(np.append(near, usual) + 0.01), np.log(step / self._rate / 0.004)]

    def _repeats(self, candidate: Candidate, scale: int, rate: float) -> list[float]:
        """How well, how often and how regularly the candidate's strongest channels repeat."""
        past, row = candidate.past, candidate.row
        stride = max(1, round(self._frame_rate / rate))
        rate, gain = self._frame_rate / stride, candidate.background.gain[scale]
        before, after = (int(seconds * rate) for seconds in _TEMPLATE)
        plain, own = past.frames.plain[row % stride :: stride, scale], row // stride
        before, after = min(before, own), min(after, len(plain) - 1 - own)
        energy = np.square(plain[own - before : own + after + 1] * gain).sum(axis=0)
        strongest = np.argsort(energy)[-_STRONGEST:]
        signal = plain[:, strongest] * gain[strongest]
        template = signal[own - before : own + after + 1]
        products, count = signal @ template.T, len(signal) - len(template) + 1
        down, across = products.strides
        shared = as_strided(products, (count, len(template)), (down, down + across)).sum(axis=1)
        energies = np.convolve(
            np.einsum("fc,fc->f", signal, signal), np.ones(len(template)), "valid"
        )
        # 1 where the shape, the field and the size are all the same.
        match = 2 * shared / (energies + energies[own - before] + 1e-30)
        peaks = np.flatnonzero(match == maximum_filter1d(match, 2 * round(0.1 * rate) + 1))
        others = np.sort(np.append(match[peaks[peaks != own - before]], np.zeros(_REPEATS)))
        best, ordered = others[: -_REPEATS - 1 : -1], np.sort(np.abs(match))
        like = peaks[match[peaks] >= max(0.7 * best[1], 0.2)] / rate
        intervals = np.sort(np.diff(like)) if len(like) > 2 else np.array([count / rate])
        pace = intervals[len(intervals) // 2]
        regular = np.mean(np.abs(intervals / pace - 1) < 0.12) if len(like) > 3 else 0.0
        levels = ordered[[count // 2, 9 * count // 10]]
        return [
            *best,
            match.min(),
            *levels,
            np.log(pace),
            regular,
            min(len(like) * pace * rate / count, 2),
        ]
