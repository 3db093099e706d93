"""A subject who looks at one of three flickering targets on cue."""

import itertools
from collections.abc import Iterator

import numpy as np

from sim.scenarios._parts.base import Scenario, Truth
from sim.scenarios._parts.eeg import PinkNoise, blob, cap_info, spread
from streamer.chunk import Floats

RATE = 250
CAP = ("P3", "Pz", "P4", "PO3", "PO4", "O1", "Oz", "O2")
TARGETS = {"left": 12.0, "up": 15.0, "right": 20.0}  # Hz; each divides a 60 Hz screen's rate
BACKGROUND, ALPHA, MAINS, RESPONSE = 8e-6, 8e-6, 3e-6, 4e-6  # volts
_PAUSE, _LOOK, _LATENCY = 1.0, 3.5, 0.25  # seconds


class Ssvep(Scenario):
    """8 channels at 250 Hz, with alpha stronger than the response. The truth is each target."""

    pipeline = "ssvep"

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.info = cap_info(CAP, RATE)

    def blocks(self) -> Iterator[tuple[Floats, list[Truth]]]:
        rng = np.random.default_rng(self.seed)
        noise = PinkNoise(len(CAP), RATE, rng)
        mixing = spread(CAP, 0.03, BACKGROUND)
        fields = [
            RESPONSE * blob(CAP, ["Oz"], 0.04),
            ALPHA * blob(CAP, ["Pz"], 0.06),
            MAINS * rng.uniform(0.5, 1.5, len(CAP)),
        ]
        count = round((_PAUSE + _LOOK) * RATE)
        age = np.arange(count) / RATE - _PAUSE
        looking = np.clip(np.minimum(age - _LATENCY, _LOOK - age) / 0.1, 0, 1)
        rounds = (rng.permutation(list(TARGETS)) for _ in itertools.count())
        drift = np.zeros(1)
        for trial, target in enumerate(itertools.chain.from_iterable(rounds)):
            time = (trial * count + np.arange(count)) / RATE
            phase = 2 * np.pi * (TARGETS[target] * age + rng.uniform())
            drift = drift[-1] + np.cumsum(rng.normal(0, 0.15, count))
            courses = [
                looking * (np.sin(phase) + 0.4 * np.sin(2 * phase)),
                np.sin(2 * np.pi * 10 * time + drift),
                np.sin(2 * np.pi * 50 * time),
            ]
            data = noise.take(count) @ mixing + np.transpose(courses) @ fields
            yield data, [Truth(time[0] + _PAUSE, _LOOK, str(target))]


SCENARIO = Ssvep
