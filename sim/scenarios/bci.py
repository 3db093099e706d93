"""A subject who clenches the left or the right fist on cue."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import signal

from sim.scenarios._parts.base import Scenario, Truth
from sim.scenarios._parts.eeg import CAP_32, PinkNoise, blob, cap_info, spread
from streamer.chunk import Floats

RATE = 500
SIDES = ("left", "right")
BACKGROUND, MAINS, MU, EVOKED = 8e-6, 3e-6, 8e-6, 14e-6  # volts
LEAD, END = 0.8, 3.0  # seconds from a block's start to its cue, and from the cue to relaxing


class Bci(Scenario):
    """32 channels at 500 Hz. Each block is a trial of about 4 s, and the truth is its cue.

    A cue, `left` or `right`, evokes a response, and weakens the mu and beta rhythms over the
    opposite motor cortex.
    """

    pipeline = "bci"

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.info = cap_info(CAP_32, RATE)

    def blocks(self) -> Iterator[tuple[Floats, list[Truth]]]:
        rng = np.random.default_rng(self.seed)
        noise = PinkNoise(len(CAP_32), RATE, rng)
        mixing = spread(CAP_32, 0.03, BACKGROUND)
        mains = MAINS * rng.uniform(0.5, 1.5, len(CAP_32))
        mu, beta = Rhythms(9, 13, rng), Rhythms(16, 24, rng)
        opposite = MU * np.array([blob(CAP_32, [site], 0.03) for site in ("C4", "C3")])
        evoked = EVOKED * np.array([-0.8 * blob(CAP_32, ["Oz"], 0.06), blob(CAP_32, ["Pz"], 0.06)])

        start = 0
        for side in itertools.chain.from_iterable(rng.permutation(2) for _ in itertools.count()):
            count = round(rng.uniform(3.85, 4.15) * RATE)
            age = np.arange(count) / RATE - LEAD
            weakened = 1 - 0.6 * np.outer(plateau(age, 0.2, END, 0.3), np.eye(2)[side])
            data = noise.take(count) @ mixing
            data += ((mu.take(count) + 0.5 * beta.take(count)) * weakened) @ opposite
            data += np.exp(-0.5 * ((age[:, None] - [0.15, 0.33]) / [0.025, 0.07]) ** 2) @ evoked
            data += np.outer(np.sin(2 * np.pi * 50 * (start + np.arange(count)) / RATE), mains)
            yield data, [Truth(start / RATE + LEAD, END, SIDES[side])]
            start += count


class Rhythms:
    """Two independent signals of unit variance, between `low` and `high` Hz."""

    def __init__(self, low: float, high: float, rng: np.random.Generator) -> None:
        self._sections = signal.butter(2, (low, high), "bandpass", fs=RATE, output="sos")
        response = signal.sosfilt(self._sections, signal.unit_impulse(4 * RATE))
        self._sections[0, :3] /= np.linalg.norm(response)
        self._state, self._rng = np.zeros((2, 2, 2)), rng

    def take(self, samples: int) -> Floats:
        white = self._rng.standard_normal((samples, 2))
        out, self._state = signal.sosfilt(self._sections, white, axis=0, zi=self._state)
        return out


def plateau(age: Floats, start: float, stop: float, rise: float) -> Floats:
    """0 outside `start` to `stop`, and 1 inside but for the slopes."""
    return np.clip(np.minimum(age - start, stop - age) / rise, 0, 1)


SCENARIO = Bci
