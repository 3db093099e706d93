"""Signals for the tests of `quality` and `feedback`."""

import numpy as np

import neurotide
from tests.support import make_raw

CAP = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]


class Eeg:
    """White noise of 3 µV at 250 Hz, to which a test adds what it needs. Sizes are in µV."""

    def __init__(self, seconds, rate=250, names=CAP, seed=0):
        self.rate, self.names, self.rng = rate, list(names), np.random.default_rng(seed)
        self.time = np.arange(round(seconds * rate)) / rate
        self.data = 3 * np.sqrt(rate / 250) * self.rng.standard_normal((len(self.time), len(names)))

    def where(self, start=0, stop=np.inf, on=None):
        columns = [self.names.index(name) for name in on or self.names]
        return np.ix_((start <= self.time) & (self.time < stop), columns)

    def sine(self, hz, size, *when, **on):
        rows, columns = self.where(*when, **on)
        self.data[rows, columns] += size * np.sin(2 * np.pi * hz * self.time[rows])
        return self

    def noise(self, size, *when, **on):
        part = self.where(*when, **on)
        self.data[part] += size * self.rng.standard_normal(self.data[part].shape)
        return self

    def blink(self, at, size=150):
        rows, columns = self.where(at, at + 0.3, self.names[:2])
        self.data[rows, columns] += size * np.sin(np.pi * (self.time[rows] - at) / 0.3) ** 2
        return self

    def shift(self, size, *when, **on):
        self.data[self.where(*when, **on)] += size
        return self

    def fill(self, value, *when, **on):
        self.data[self.where(*when, **on)] = value
        return self

    def raw(self):
        return make_raw(1e-6 * self.data, self.rate, self.names)

    def run(self, use, **settings):
        return neurotide.analyze(self.raw(), [{"use": use, **settings}])[use].to_dataset()


def share(variable, start, stop):
    """The mean between two times."""
    return float(variable.sel(time=slice(start, stop)).mean())
