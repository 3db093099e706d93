"""The small convolutional network that judges candidates. `training/spikes` makes its weights.

It was trained from two seeds, and the verdicts are averaged: each alone errs by its own luck.
"""

from functools import cache
from importlib import resources

import numpy as np

from processors.spikes.peaks.features import CENTRE, RATE, Singles

PLACES = slice(CENTRE - 15, CENTRE + 18)  # of the traces, where it may put the peak
OFFSETS = (np.arange(PLACES.start, PLACES.stop) - CENTRE) / RATE
LAYERS, TAPS = 4, 5  # each convolution halves the length


@cache
def weights() -> list[dict[str, Singles]]:
    """For each seed. The file stacks them."""
    with resources.files(__package__).joinpath("network.npz").open("rb") as file:
        stacked = {name: values.astype(np.float32) for name, values in np.load(file).items()}
    return [dict(zip(stacked, own, strict=True)) for own in zip(*stacked.values(), strict=True)]


@cache
def _spans(length: int) -> np.ndarray:
    """(output, tap): rows of an input that has a row of zeros after its end."""
    rows = np.arange(0, length, 2)[:, None] + np.arange(TAPS) - TAPS // 2
    return np.where((rows >= 0) & (rows < length), rows, length)


def judge(traces: Singles, facts: Singles) -> tuple[float, float]:
    """The log-odds of a discharge, and the seconds from the candidate to its peak."""
    out = sum(_outputs(w, traces, facts) for w in weights()) / np.float32(len(weights()))
    odds, places, mix = np.split(out, [1, 1 + len(OFFSETS)])
    # Which trace shows the peak best is the network's choice too.
    places = places + traces[PLACES] @ mix
    likely = np.convolve(np.exp(places - places.max()), (0.6, 1, 0.6), "same")
    return float(odds[0]), float(OFFSETS[likely.argmax()])


def _outputs(w: dict[str, Singles], x: Singles, facts: Singles) -> Singles:
    facts = np.clip((facts - w["mean"]) / w["deviation"], -6, 6)
    context = np.maximum(facts @ w["context"] + w["context_bias"], 0)
    for layer in range(LAYERS):
        spans = np.vstack([x, np.zeros_like(x[:1])])[_spans(len(x))]
        x = spans.reshape(len(spans), -1) @ w[f"conv{layer}"] + w[f"conv{layer}_bias"]
        x = np.maximum(x + context @ w["steer"] if layer == 1 else x, 0)
    x = np.concatenate([x.ravel(), context])
    for name in ("hidden0", "hidden1"):
        x = np.maximum(x @ w[name] + w[f"{name}_bias"], 0)
    return x @ w["out"] + w["out_bias"]
