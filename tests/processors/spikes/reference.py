"""The features of a candidate in plain NumPy."""

from types import SimpleNamespace

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.ndimage import maximum_filter1d

from processors.spikes.morphology import SMOOTH_HZ, Morphology, filtered, low_pass
from processors.spikes.peaks.background import Frames, Levels
from processors.spikes.peaks.features import Features
from processors.spikes.peaks.traces import AFTER, BEFORE, CENTRE, LENGTH, RATE
from processors.spikes.transform import SCALES, mexican_hats
from streamer.channels.positions import place, standard_positions

MEG, _IMPLANTED = ("mag", "grad", "meg"), ("seeg", "ecog", "dbs")
_NEAR = 0.045  # metres. Through the skull no cortical source shows at only one of two such sites.
_MANY = 24  # MEG channels
_FEWEST = 6  # electrodes with a place, for a field to have a shape
_NEIGHBOURS = 4
_CENTRE = np.array([0.0, 0.015, 0.04])
_LANDMARKS = ("Fp1", "Fp2", "F3", "F4", "F7", "F8", "Fz")
_LANDMARK_REACH = 0.035  # metres
_MEASURES = 22  # of a field's shape on the scalp


class Layout:
    def __init__(self, signal):
        types = np.array(signal.types)
        self._kinds = [types == kind for kind in np.unique(types)]
        self._meg, self._implanted = np.isin(types, MEG), np.isin(types, _IMPLANTED)
        positions = place(signal.labels, signal.positions)
        self._paired = np.array(["-" in label for label in signal.labels]) & (types == "eeg")
        positions[types != "eeg"] = np.nan
        self._placed = np.isfinite(positions[:, 0])
        self._positions = (positions - _CENTRE) / 0.1
        self._apart = np.nan_to_num(
            np.linalg.norm(positions[:, None] - positions, axis=2), nan=np.inf
        )
        self.crowded = ((self._apart < _NEAR).sum(axis=1) > 2) & ~self._paired
        self.crowded |= self._meg & (self._meg.sum() >= _MANY)
        self._nearest = np.argsort(self._apart, axis=1, kind="stable")[:, 1 : 1 + _NEIGHBOURS]
        sites = np.array([standard_positions()[name] for name in _LANDMARKS])
        away = np.nan_to_num(np.linalg.norm(sites[:, None] - positions, axis=2), nan=np.inf)
        self._landmarks = (away < _LANDMARK_REACH) / (away + 0.003) ** 2
        self._slopes = np.nan_to_num(np.column_stack([self._positions, self._placed]))

    def units(self, deviation):
        factors = np.zeros_like(deviation)
        for kind in self._kinds:
            own = kind & (deviation > 0)
            if count := own.sum():
                ordered = np.sort(deviation[own])
                factors[own] = 2 / (ordered[count // 2] + ordered[(count - 1) // 2])
        return factors

    def describe(self, field, used):
        top = int(np.abs(field).argmax())
        shares = field / field[top]
        power = np.sort(shares**2)[::-1]
        rivals = np.sqrt(power.take((1, 2, 4), mode="clip")) * (np.array((1, 2, 4)) < len(power))
        spread = power.sum() ** 2 / (power**2).sum()
        kind = self._meg[top], self._implanted[top], self._paired[top], self.crowded[top]
        general = [*kind, *rivals, np.log(spread), spread / used.sum(), shares.min()]
        if not self._placed[top]:
            return [*general, *np.zeros(_MEASURES)]
        return [*general, *self._on_scalp(shares, top, used * self._placed)]

    def _on_scalp(self, shares, top, used):
        x, y, z = self._positions[top]
        weights = self._landmarks * used
        seen = weights.sum(axis=1)
        at = weights @ shares / np.maximum(seen, 1e-9)
        if x > 0:  # so that the first of each pair is on the side of the peak
            at = at[[1, 0, 3, 2, 5, 4, 6]]
        where = [1.0, abs(x), y, z, *at, float(seen[:2].all()), float(seen[2:4].all())]
        if used.sum() < _FEWEST:
            return [*where, *np.zeros(_MEASURES - len(where))]
        near = self._nearest[top]
        around = shares[near][used[near] > 0]
        around = around if len(around) else np.zeros(1)
        spacing = min(self._apart[top, near].mean(), 0.15) / 0.1
        slopes, values = self._slopes * used[:, None], shares * used
        plane = np.linalg.solve(slopes.T @ slopes + 1e-3 * np.eye(4), slopes.T @ values)
        total = np.square(values - values.sum() / used.sum() * used).sum() + 1e-9
        flatness = 1 - np.square(values - slopes @ plane).sum() / total
        slope = np.abs(plane[:3]) / (np.linalg.norm(plane[:3]) + 1e-9)
        rough = np.square((shares - shares[self._nearest].mean(axis=1)) * used).sum() / total
        return [*where, 1.0, around.mean(), around.max(), spacing, flatness, *slope, min(rough, 2)]


_TRACE_HZ, _MUSCLE_HZ = 42.0, 90.0
_QUANTILES = np.array([0.25, 0.5, 0.8, 0.97])
_SAMPLED = 40.0  # frames a second that they are taken from
_COMPARED = ((1, 80.0), (3, 40.0))  # scales in which repeats are looked for, and frames a second
_TEMPLATE, _STRONGEST = (0.15, 0.1), 10  # seconds before and after, and channels, that are compared
_REPEATS = 4


class Describer:
    def __init__(self, signal, finder):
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

    def __call__(self, candidate):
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

    def _weights(self, candidate, gain, deviations):
        frames, background = candidate.past.frames, candidate.background
        here = slice(candidate.row, candidate.row + 1)
        field = background.completed(frames.recorded[here], frames.missing[here])[
            0, candidate.scale
        ]
        precision = background.precisions[0][1][candidate.scale]
        pull = (precision @ field) * (gain > 0)
        distance = pull @ field + 1e-30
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

    def _prominence(self, candidate, channel, gain):
        gains = candidate.background.gain
        alike = gains[:, (self._types == self._types[channel]) & (gain > 0)]
        usual = np.sort(alike)[:, alike.shape[1] // 2]
        size = abs(candidate.past.frames.plain[candidate.row, candidate.scale, channel])
        return np.log(size * np.append(gains[:, channel], usual) + 1e-3)

    def _jumps(self, raw, height):
        step, centre = max(1, round(0.004 * self._rate)), self._window.before
        jumps, reach = np.abs(raw[step:] - raw[:-step]) / height, round(0.05 * self._rate)
        near = jumps[centre - reach : centre + reach].max(axis=0)
        usual = np.sort(jumps, axis=0)[9 * len(jumps) // 10]
        return [*np.log(np.append(near, usual) + 0.01), np.log(step / self._rate / 0.004)]

    def _repeats(self, candidate, scale, rate):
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
        match = 2 * shared / (energies + energies[own - before] + 1e-30)
        peaks = np.flatnonzero(match == maximum_filter1d(match, 2 * round(0.1 * rate) + 1))
        others = np.sort(np.append(match[peaks[peaks != own - before]], np.zeros(_REPEATS)))
        best, ordered = others[: -_REPEATS - 1 : -1], np.sort(np.abs(match))
        like = peaks[match[peaks] >= max(0.7 * best[1], 0.2)] / rate
        intervals = np.sort(np.diff(like)) if len(like) > 2 else np.array([count / rate])
        pace = intervals[len(intervals) // 2]
        regular = np.mean(np.abs(intervals / pace - 1) < 0.12 - 1e-9) if len(like) > 3 else 0.0
        levels = ordered[[count // 2, 9 * count // 10]]
        return [
            *best,
            match.min(),
            *levels,
            np.log(pace),
            regular,
            min(len(like) * pace * rate / count, 2),
        ]


def by_frame(candidate):
    """With its own past alone, in double precision, and time as the first axis."""
    past, (start, own, stop) = candidate.past, candidate.span
    recorded, plain, missing = past.frames(slice(start, stop))
    frames = Frames(recorded.astype(float), plain.astype(float), missing)
    sizes, fit = past.sizes[..., start:stop].transpose(2, 0, 1), past.fit[start:stop]
    return SimpleNamespace(
        **candidate._asdict()
        | {
            "row": own - start,
            "past": SimpleNamespace(frames=frames, sizes=sizes, fit=fit),
            "levels": Levels(*(level[..., 0] for level in candidate.levels)),
        }
    )
