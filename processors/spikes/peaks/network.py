"""The small convolutional network that judges candidates. `training/spikes` makes its weights.

It was trained from two seeds, and the verdicts are averaged: each alone errs by its own luck.
"""

import math
from functools import cache
from importlib import resources

import numpy as np

from processors.simd import ROWS, WIDE, aligned_zeros, larger, load, products, spread, store
from processors.spikes.peaks.past import Singles
from processors.spikes.peaks.traces import CENTRE, RATE
from streamer.kernels import kernel, part

PLACES = slice(CENTRE - 15, CENTRE + 18)  # of the traces, where it may put the peak
OFFSETS = (np.arange(PLACES.start, PLACES.stop) - CENTRE) / RATE
LAYERS, TAPS = 4, 5  # each convolution halves the length
_FIRST, _WIDTH = PLACES.start, 32  # of the places; and the channels of a convolution, at most


@cache
def weights() -> list[dict[str, Singles]]:
    """For each seed. The file stacks them."""
    with resources.files(__package__).joinpath("network.npz").open("rb") as file:
        stacked = {name: values.astype(np.float32) for name, values in np.load(file).items()}
    return [dict(zip(stacked, own, strict=True)) for own in zip(*stacked.values(), strict=True)]


class Network:
    """The `seeds`, as `weights` gives them, laid out for vector code."""

    def __init__(self, seeds: list[dict[str, Singles]]) -> None:
        self._seeds = [_packed(w) for w in seeds]
        self._outputs = self._seeds[0][-1].shape[1]

    def __call__(self, traces: Singles, facts: Singles) -> tuple[float, float]:
        """The log-odds of a discharge, and the seconds from the candidate to its peak."""
        total = np.zeros(self._outputs, np.float32)
        for packed in self._seeds:
            _add_outputs(traces, facts, *packed, total)
        total /= len(self._seeds)
        return float(total[0]), float(OFFSETS[_likeliest(traces, total)])


def _packed(w: dict[str, Singles]) -> tuple[Singles, ...]:
    """Each matrix has its bias as the last row, and whole vectors in a row."""

    def matrix(name: str, rows: Singles | None = None) -> Singles:
        rows = w[name] if rows is None else rows
        out = aligned_zeros((len(rows) + 1, _WIDTH * -(-rows.shape[1] // _WIDTH)), np.float32)
        out[:-1, : rows.shape[1]], out[-1, : rows.shape[1]] = rows, w.get(f"{name}_bias", 0)
        return out

    convolutions = [matrix("conv0")]
    for name in (f"conv{layer}" for layer in range(1, LAYERS)):
        taps = w[name].reshape(TAPS, -1, w[name].shape[1])
        taps = np.pad(taps, ((0, 0), (0, _WIDTH - taps.shape[1]), (0, 0)))
        convolutions.append(matrix(name, taps.reshape(TAPS * _WIDTH, -1)))
    stacked = aligned_zeros((sum(map(len, convolutions)), _WIDTH), np.float32)
    dense = map(matrix, ("context", "steer", "hidden0", "hidden1", "out"))
    return w["mean"], w["deviation"], np.concatenate(convolutions, out=stacked), *dense


@part
def _dense(x: Singles, matrix: Singles, floor: float) -> Singles:
    out, inputs = np.zeros(matrix.shape[1], np.float32), matrix.shape[0] - 1
    for at in range(0, out.size, 2 * WIDE):
        one, two = load(matrix, (inputs, at)), load(matrix, (inputs, at + WIDE))
        for k in range(inputs):
            one = one + spread(x[k]) * load(matrix, (k, at))
            two = two + spread(x[k]) * load(matrix, (k, at + WIDE))
        store(out, (at,), larger(one, spread(np.float32(floor))))
        store(out, (at + WIDE,), larger(two, spread(np.float32(floor))))
    return out


@kernel
def _add_outputs(
    traces: Singles, facts: Singles, mean: Singles, deviation: Singles, convolutions: Singles,
    context: Singles, steer: Singles, hidden0: Singles, hidden1: Singles, last: Singles,
    total: Singles,
) -> None:  # fmt: skip
    usual = np.zeros(facts.size, np.float32)
    for i in range(facts.size):
        usual[i] = min(max((facts[i] - mean[i]) / deviation[i], -6.0), 6.0)
    seen = _dense(usual, context, 0.0)
    steering, zero = _dense(seen, steer, -np.inf), spread(np.float32(0))

    # Rows lie one after another between rows of zeros, so that a layer's taps are one run.
    (length, width), first, edge = traces.shape, 0, TAPS // 2
    x = np.zeros((length + TAPS) * width, np.float32)
    for i in range(length):
        for c in range(width):
            x[np.uint64((edge + i) * width + c)] = traces[i, c]
    for layer in range(LAYERS):
        length, taps = length // 2, TAPS * width
        out = np.zeros((length + TAPS) * _WIDTH, np.float32)
        for at in range(0, _WIDTH, WIDE):
            bias = load(convolutions, (first + taps, at))
            bias = bias + load(steering, (at,)) if layer == 1 else bias
            for row in range(0, length, ROWS):
                sums = products(convolutions, (first, at), x, 2 * row * width, 2 * width, taps)
                for r in range(ROWS):
                    store(out, ((edge + row + r) * _WIDTH + at,), larger(sums[r] + bias, zero))
        x, first, width = out, first + taps + 1, _WIDTH

    both = np.zeros(hidden0.shape[0], np.float32)
    for i in range(both.size - 1):
        both[i] = x[edge * width + i] if i < length * width else seen[i - length * width]
    out = _dense(_dense(_dense(both, hidden0, 0.0), hidden1, 0.0), last, -np.inf)
    for i in range(total.size):
        total[i] += out[i]


@kernel
def _likeliest(traces: Singles, out: Singles) -> int:
    """Of the `OFFSETS`. Which trace shows the peak best is the network's choice too."""
    places, highest, best, most = np.zeros(OFFSETS.size + 2), -np.inf, 0, -1.0
    for i in range(1, OFFSETS.size + 1):
        places[i] = out[i]
        for c in range(traces.shape[1]):
            places[i] += traces[_FIRST + i - 1, c] * out[1 + OFFSETS.size + c]
        highest = max(highest, places[i])
    for i in range(1, OFFSETS.size + 1):
        places[i] = math.exp(places[i] - highest)
    for i in range(OFFSETS.size):
        likely = places[i + 1] + 0.6 * (places[i] + places[i + 2])
        best, most = i if likely > most else best, max(most, likely)
    return best
