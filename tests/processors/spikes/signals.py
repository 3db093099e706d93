"""Scalp EEG with smooth fields, and the transients to put into it."""

import numpy as np

from sim.scenarios._parts.eeg import CAP_32, PinkNoise, blob
from tests.support import feed, make_raw

SPIKES = [{"use": "spikes"}]


class Scalp:
    """Pink noise of 10 µV on a cap. `add` puts in a course of the time from each instant."""

    def __init__(self, seconds=20, rate=250.0, names=CAP_32, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        self.rate, self.names = rate, list(names)
        self.time = np.arange(round(seconds * rate)) / rate
        mixing = np.array([blob(names, [site], 0.035) for site in names])
        self.data = PinkNoise(len(names), rate, rng).take(len(self.time)) @ mixing
        self.data *= 10e-6 / self.data.std(axis=0)
        self.data += 1e-6 * rng.standard_normal(self.data.shape)

    def field(self, *sites, width=0.04):
        return blob(self.names, sites, width)

    def add(self, times, course, field):
        for at in times:
            self.data += np.outer(course(self.time - at), field)
        return self

    def add_spikes(self, times, site="C3", size=-90e-6, width=0.03):
        return self.add(times, lambda t: spike(t, width), size * self.field(site))

    def raw(self):
        return make_raw(self.data, self.rate, self.names)

    def found(self, pipeline=SPIKES, sizes=(10_000,), gap=None):
        return feed(self.raw(), pipeline, sizes, gap)["spikes"]


def bump(time, width):
    return 0.5 ** (2 * time / width) ** 2


def spike(time, width=0.03):
    return bump(time, width) - 0.4 * bump(time - 0.08 - width, 0.12)


def assert_times(found, times, within=0.01):
    assert len(found.time) == len(times), found.time.values
    np.testing.assert_allclose(found.time.values, times, atol=within, rtol=0)
