"""A step in a package of its own."""

from dataclasses import dataclass

import numpy as np

from neurotide import NeurotideError, Result, Schema, Step, Variable


@dataclass(kw_only=True)
class LineLength(Step):
    """The mean absolute difference between neighbouring samples, in windows of `window` seconds."""

    use = "line_length"
    window: float = 0.5

    def setup(self, context):
        signal = context.description
        self.picks, self.rate = signal.select(self.channels), signal.rate
        self.length = round(self.window * signal.rate)
        if self.length < 2:
            raise NeurotideError(f"`window` is too short. Set it to {2 / signal.rate:g} s or more.")
        self.cut()
        variables = {"length": Variable(("time", "channel"), unit="V")}
        return Schema(variables, coords={"channel": signal.pick(self.picks).labels})

    def process(self, chunk):
        self.held = np.vstack([self.held, chunk.pick(self.picks).data])
        first, count = chunk.stop - len(self.held), len(self.held) // self.length
        windows = self.held[: count * self.length].reshape(count, self.length, len(self.picks))
        self.held = self.held[count * self.length :]
        newest = first + self.length * np.arange(1, count + 1) - 1
        return Result(newest / self.rate, {"length": np.abs(np.diff(windows, axis=1)).mean(axis=1)})

    def cut(self):
        self.held = np.empty((0, len(self.picks)))
