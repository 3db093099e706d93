"""What the past says of a candidate: how usual its size is, and whether it repeats."""

import math

import numpy as np

from processors.simd import WIDE, load, spread, store
from processors.spikes.peaks.loops import widened
from processors.spikes.peaks.past import RUN, Singles
from processors.spikes.ranks import ranked
from streamer.chunk import Floats, Mask
from streamer.kernels import kernel, part

TEMPLATE, STRONGEST = (0.15, 0.1), 10  # seconds before and after, and channels, that are compared
BEST = 4  # repeats
_LARGEST = np.float32(1e16)  # deviations, whose squares still fit into single precision


@part
def padded(count: int) -> Singles:
    """Zeros, with room for `add_filtered` to run past `count`."""
    return np.zeros(count + RUN, np.float32)


@part
def add_filtered(out: Singles, count: int, taps: Singles, values: Singles) -> None:
    """out[i] += Σ taps[k] values[i + k], for `padded` arrays."""
    for i in range(0, count, RUN):
        a, b = load(out, (i,)), load(out, (i + WIDE,))
        c, d = load(out, (i + 2 * WIDE,)), load(out, (i + 3 * WIDE,))
        for k in range(taps.size):
            tap = spread(taps[k])
            a, b = a + tap * load(values, (i + k,)), b + tap * load(values, (i + k + WIDE,))
            c = c + tap * load(values, (i + k + 2 * WIDE,))
            d = d + tap * load(values, (i + k + 3 * WIDE,))
        store(out, (i,), a)
        store(out, (i + WIDE,), b)
        store(out, (i + 2 * WIDE,), c)
        store(out, (i + 3 * WIDE,), d)


@kernel
def courses(
    recorded: Singles, fit: Mask, start: int, stop: int, stride: int, weights: Floats, out: Singles
) -> tuple[int, float, float]:
    """Fills in `out` (scale, trace, frame): the size of what `weights` (trace, channel) pass.

    Every `stride`-th frame counts, if it is `fit`. Gives their number, and the traces' units.
    """
    first = second = 1e-300  # the weights' own size might not fit into single precision
    for k in range(weights.shape[1]):
        first, second = max(first, abs(weights[0, k])), max(second, abs(weights[1, k]))
    firsts, seconds = padded(weights.shape[1]), padded(weights.shape[1])
    for k in range(weights.shape[1]):
        firsts[k], seconds[k] = weights[0, k] / first, weights[1, k] / second
    one, two, count = padded(stop - start), padded(stop - start), 0
    for s in range(recorded.shape[0]):
        for i in range(0, stop - start, 2 * WIDE):
            a = b = c = d = spread(np.float32(0))
            for k in range(weights.shape[1]):
                early, late = (
                    load(recorded, (s, k, start + i)),
                    load(recorded, (s, k, start + i + WIDE)),
                )
                u, v = spread(firsts[k]), spread(seconds[k])
                a, b, c, d = a + u * early, b + u * late, c + v * early, d + v * late
            store(one, (i,), abs(a))
            store(one, (i + WIDE,), abs(b))
            store(two, (i,), abs(c))
            store(two, (i + WIDE,), abs(d))
        count = 0
        for i in range(0, stop - start, stride):
            at, frame = np.uint64(count), np.uint64(i)
            out[s, 0, at], out[s, 1, at] = one[frame], two[frame]
            count += fit[np.uint64(start + i)]
    return count, first, second


@part
def _match(
    plain: Singles, gain: Floats, first: int, stride: int, frames: int, at: int, length: int
) -> Floats:
    """The template of `length` frames from `at` on, against each place. 1 where the shape, the
    field and the size are all the same."""
    energy, count = np.zeros(gain.size), frames - length + 1
    for c in range(gain.size):
        for i in range(at, at + length):
            value = plain[c, first + i * stride] * gain[c]
            energy[c] += value * value
    signal, power, shared, energies = padded(frames), padded(frames), padded(count), padded(count)
    for _ in range(min(STRONGEST, gain.size)):
        top = 0
        for c in range(gain.size):
            top = c if energy[c] >= energy[top] else top
        energy[top], factor = -1.0, np.float32(gain[top])
        for i in range(frames):
            signal[i] = plain[top, np.uint64(first + i * stride)]
        for i in range(frames):
            signal[i] = value = min(max(signal[i] * factor, -_LARGEST), _LARGEST)
            power[i] += value * value
        add_filtered(shared, count, signal[at : at + length], signal)
    for i in range(length):
        signal[i] = 1
    add_filtered(energies, count, signal[:length], power)
    match, own = np.zeros(count), energies[at] + 1e-30
    for i in range(count):
        match[i] = 2 * shared[i] / (energies[i] + own)
    return match


@kernel
def repeats(
    plain: Singles, gain: Floats, start: int, own: int, stop: int, stride: int, rate: float,
    facts: Floats,
) -> None:  # fmt: skip
    """How well, how often and how regularly the strongest channels repeat.

    `plain` is (channel, column), of which every `stride`-th is taken, `rate` times a second.
    `facts` are `BEST` + 6 zeros, to be filled in.
    """
    first = start + (own - start) % stride
    frames, middle = (stop - first + stride - 1) // stride, (own - first) // stride
    at = max(0, middle - int(TEMPLATE[0] * rate))
    length = min(frames, middle + int(TEMPLATE[1] * rate) + 1) - at
    match = _match(plain, gain, first, stride, frames, at, length)
    tops, count = widened(match, round(0.1 * rate)), match.size
    sizes, least = np.empty(count, np.float32), np.inf
    for i in range(count):
        sizes[i], least, value = abs(match[i]), min(least, match[i]), match[i]
        if value > facts[BEST - 1] and value == tops[i] and i != at:
            for rank in range(BEST):
                facts[rank], value = max(facts[rank], value), min(facts[rank], value)
    facts[BEST] = least
    facts[BEST + 1] = ranked(sizes, count, count // 2)
    facts[BEST + 2] = ranked(sizes, count, 9 * count // 10)

    intervals, like, last, enough = sizes, 0, 0, max(0.7 * facts[1], 0.2)
    for i in range(count):
        if match[i] >= enough and match[i] == tops[i]:
            intervals[max(0, like - 1)], last, like = i - last, i, like + 1
    pace, regular = ranked(intervals, like - 1, (like - 1) // 2) if like > 2 else float(count), 0.0
    for i in range(like - 1 if like > 3 else 0):
        regular += (abs(intervals[i] - pace) < 0.12 * pace) / (like - 1)
    facts[BEST + 3], facts[BEST + 4] = math.log(pace / rate), regular
    facts[BEST + 5] = min(like * pace / count, 2.0)
