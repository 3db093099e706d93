"""The two traces of a candidate: the filters that make them, and the rows that show them."""

import math

import numpy as np
from numpy.typing import NDArray

from processors.spikes.morphology import SMOOTH_HZ, Morphology, low_pass
from processors.spikes.peaks.past import Singles
from processors.spikes.peaks.repeats import add_filtered, padded
from processors.spikes.ranks import ranked
from processors.spikes.transform import SCALES, mexican_hats
from streamer.chunk import Floats, Mask
from streamer.kernels import kernel, part, summing

RATE, LENGTH, CENTRE = 128.0, 128, 86  # of the traces, and the candidate's place in them
BEFORE, AFTER = 0.68, 0.33  # seconds of signal that they are made from
TIMES = (np.arange(LENGTH) - CENTRE) / RATE
# Columns: the traces, their bands, their muscle noise, the excess, and where there is no signal.
BANDS, FAST, EXCESS, OUTSIDE = 2, 2 + 2 * len(SCALES), 4 + 2 * len(SCALES), 4 + 4 * len(SCALES)
TRACE_HZ, MUSCLE_HZ = 42.0, 90.0
_MIDDLE = 13  # rows on each side of the centre, within which a trace's height is taken
_REACH = 0.1  # seconds, past which the resampling kernels are under 1e-8

Indices = NDArray[np.intp]


class Tracer:
    """Makes the first `EXCESS` columns, for a signal of this `rate`."""

    def __init__(self, rate: float) -> None:
        window = Morphology(rate, BEFORE, AFTER)
        self._hum = np.ascontiguousarray(window.hum.T), np.ascontiguousarray(window.fit_hum)
        taps, cutoff = 2 * round(_REACH * rate) + 1, min(TRACE_HZ, 0.45 * rate)
        starts = (np.searchsorted(window.time, TIMES) - taps // 2).clip(0, len(window.time) - taps)
        lag = TIMES[:, None] - window.time[starts[:, None] + np.arange(taps)]
        resample = np.sinc(2 * cutoff * lag) * np.exp(-0.5 * (lag / 0.016) ** 2)
        average = np.exp(-0.5 * (lag / 0.008) ** 2)
        smooth, broad = (low_pass(hz, rate) for hz in (SMOOTH_HZ, MUSCLE_HZ))
        reach = max(len(smooth), len(broad))
        smooth, broad = (np.pad(own, (reach - len(own)) // 2) for own in (smooth, broad))
        resample, average = (own / own.sum(axis=1)[:, None] for own in (resample, average))
        hats = np.ascontiguousarray(mexican_hats(SCALES, RATE), np.float32)
        self._filters = starts, resample, average, (broad - smooth).astype(np.float32), hats
        self._jumps = max(1, round(0.004 * rate)), window.before, round(0.05 * rate), rate

    def __call__(
        self, window: Floats, weights: Floats, usual: Floats, shown: Singles, facts: Floats
    ) -> Floats:
        """Gives each trace's height. `facts` get the jumps, and `usual` a floor."""
        raw, height = np.empty((2, len(window))), np.empty(2)
        _combine(window, weights, *self._hum, raw)
        _show(raw, *self._filters, usual, height, shown)
        _jumps(raw, height, *self._jumps, facts)
        return height


@summing
def _combine(window: Floats, weights: Floats, hum: Floats, fit_hum: Floats, raw: Floats) -> None:
    """(trace, sample), less its first sample and its mains noise."""
    for t in range(window.shape[0]):
        one = two = 0.0
        for c in range(window.shape[1]):
            one, two = one + window[t, c] * weights[0, c], two + window[t, c] * weights[1, c]
        raw[0, t], raw[1, t] = one, two
    sizes = np.zeros(hum.shape[0])
    for trace in range(2):
        level = raw[trace, 0]
        for t in range(raw.shape[1]):
            raw[trace, t] -= level
        for term in range(sizes.size):
            sizes[term] = _dot(fit_hum[term], raw[trace], np.intp(0))
        for term in range(sizes.size):
            for t in range(raw.shape[1]):
                raw[trace, t] -= sizes[term] * hum[term, t]


@summing
def _dot(taps: Floats, values: Floats, first: int) -> float:
    total = 0.0
    for i in range(taps.size):
        total += taps[i] * values[np.uint64(first + i)]
    return total


@part
def _filtered(trace: Floats, unit: float, taps: Singles) -> Singles:
    """In this `unit`, by symmetric taps, with no delay, and the ends held."""
    held, out = padded(trace.size + taps.size), padded(trace.size)
    for i in range(trace.size + taps.size):
        held[i] = trace[np.uint64(min(max(i - taps.size // 2, 0), trace.size - 1))] / unit
    add_filtered(out, trace.size, taps, held)
    return out


@kernel
def _show(
    raw: Floats, starts: Indices, resample: Floats, average: Floats, muscle: Singles, hats: Singles,
    usual: Floats, heights: Floats, shown: Singles,
) -> None:  # fmt: skip
    trace, shares = np.zeros(LENGTH), np.empty(LENGTH, np.float32)
    for k in range(2):
        least, low, high = np.inf, np.inf, -np.inf
        for i in range(LENGTH):
            trace[i] = value = _dot(resample[i], raw[k], starts[i])
            least = min(least, value)
            if abs(i - CENTRE) <= _MIDDLE:
                low, high = min(low, value), max(high, value)
        heights[k] = height = high - low + 1e-30
        for i in range(LENGTH):
            shares[i] = (trace[i] - least) / height
        median = least + height * ranked(shares, shares.size, shares.size // 2)
        noise, fast = _filtered(raw[k], height, muscle), np.zeros(raw.shape[1])
        for t in range(fast.size):
            fast[t] = np.float64(noise[t]) * noise[t]
        for i in range(LENGTH):
            trace[i] -= median
            shown[i, k] = 3 * trace[i] / height
            shown[i, FAST + k] = 30 * math.sqrt(_dot(average[i], fast, starts[i]))
        for s in range(hats.shape[0]):
            for q in range(usual.shape[0]):
                usual[q, s, k] += 1e-4 * height
            band, level = _filtered(trace, height, hats[s]), usual[0, s, k] + usual[1, s, k]
            for i in range(LENGTH):
                shown[i, BANDS + 2 * s + k] = 0.5 * height / level * band[i]


@kernel
def _jumps(
    raw: Floats, heights: Floats, step: int, centre: int, reach: int, rate: float, facts: Floats
) -> None:
    """The largest change within 4 ms or one sample, near the candidate and elsewhere."""
    jumps = np.empty(raw.shape[1] - step, np.float32)
    for k in range(2):
        near = 0.0
        for t in range(jumps.size):
            jumps[t] = abs(raw[k, np.uint64(t + step)] - raw[k, t]) / heights[k]
        for t in range(centre - reach, centre + reach):
            near = max(near, np.float64(jumps[t]))
        facts[k] = math.log(near + 0.01)
        facts[2 + k] = math.log(ranked(jumps, jumps.size, 9 * jumps.size // 10) + 0.01)
    facts[4] = math.log(step / rate / 0.004)


@kernel
def filters(
    field: Floats, pull: Floats, diagonal: Floats, deviations: Floats, gain: Floats,
    electrodes: Mask, crowded: Mask, weights: Floats, facts: Floats,
) -> None:  # fmt: skip
    """The two spatial filters, and how much of the field lies on one channel or on all.

    The first is `pull`, C⁻¹ `field`, which passes this field and the least of the background.
    """
    distance, most, lone = 1e-30, -1.0, 0
    total = rest = level = shared = common = 0.0
    for c in range(field.size):
        weights[0, c] = own = pull[c] if gain[c] > 0 else 0.0
        weights[1, c] = deviations[c] * abs(deviations[c]) * gain[c]
        distance += own * field[c]
        # The part of the distance that would go if this channel were left out.
        alone = own * own / diagonal[c] if gain[c] > 0 else 0.0
        lone, most = c if alone > most else lone, max(most, alone)
        total += deviations[c] * deviations[c]
        if electrodes[c]:
            rest, level = rest + deviations[c] * deviations[c], level + weights[1, c]
            shared, common = shared + gain[c] * gain[c], common + gain[c] * gain[c] * field[c]
    for c in range(field.size if shared else 0):
        weights[1, c] -= level * electrodes[c] * gain[c] * gain[c] / shared
    expected = diagonal[lone] * field[lone]
    facts[0] = min(most / distance, 1.0)
    facts[1] = min(max(1 - weights[0, lone] / (expected if expected else 1.0), -1.0), 2.0)
    facts[2] = crowded[lone]
    facts[3] = 1 - rest / (rest + common * common / shared + 1e-30) if shared else 0.0
    facts[4] = math.log(distance / total + 1e-3)
