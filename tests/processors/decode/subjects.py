"""A small recording with conditions that can be told apart."""

import numpy as np

import neurotide
from tests.processors.epochs.cued import marked
from tests.support import make_raw

RATE = 128
TIMING = {"window": 1.0, "tmin": 0.25, "tmax": 1.75}


def mixing_of(channels):
    return np.random.default_rng(99).standard_normal((channels, channels))


def decoded(raw, model, **settings):
    return neurotide.analyze(raw, [{"use": "decode", "model": model, **settings}])["decode"]


def subject(names="ab", trials=12, effect=3.0, channels=6, seed=0):
    """Trials of 2 s. In each, the source of its condition is `effect` times as strong."""
    rng = np.random.default_rng(seed)
    order = np.arange(trials) % len(names)
    sources = rng.standard_normal((trials, 2 * RATE, channels))
    sources[np.arange(trials), :, order] *= effect
    raw = make_raw(1e-5 * sources.reshape(-1, channels) @ mixing_of(channels), RATE)
    return marked(raw, [(2.0 * i, names[k]) for i, k in enumerate(order)])
