"""A subject who learns to raise alpha when that is rewarded, and who blinks and clenches."""

import math
from collections.abc import Iterator

import numpy as np

from sim.scenarios._parts.base import Scenario, Truth
from sim.scenarios._parts.eeg import CAP_32, PinkNoise, blob, cap_info, spread
from streamer.chunk import Floats
from streamer.result import Result

RATE, BLOCK = 250, 25
BACKGROUND, ALPHA, BLINK, CLENCH, MAINS = 7e-6, 12e-6, 160e-6, 45e-6, 2e-6  # volts
_STEP = BLOCK / RATE
_WANDER, _WANDER_SECONDS = 0.35, 1.5  # of the logarithm of alpha's amplitude
_LEARNING, _MOST_SKILL = 0.1, 1.0  # a second; in that logarithm
_EXPECTING, _SWITCHING = 5.0, 1.0  # seconds, to get used to a reward rate and to begin trying
# The length of each kind of artefact, and the range of the time between two, in seconds.
_EVENTS = {"blink": (0.3, (5, 11)), "clench": (1.0, (18, 30))}


class Neurofeedback(Scenario):
    """32 channels at 250 Hz. The truth is each `blink` and `clench`. T8 has a poor contact.

    Alpha wanders by chance. The subject keeps more of whatever it was doing when a reward came
    unexpectedly, as in the REINFORCE rule. So real feedback raises its `skill`, and sham does not.
    """

    pipeline = "neurofeedback"

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.info = cap_info(CAP_32, RATE)
        self.skill = 0.0
        self._seen = (False, False)  # whether it is time to train, and whether there is a reward

    def respond(self, name: str, result: Result) -> None:
        if "rewarded" in result.values and len(result.time):
            self._seen = (result.values["phase"][-1] == "train", result.values["rewarded"][-1])

    def blocks(self) -> Iterator[tuple[Floats, list[Truth]]]:
        rng, mind = np.random.default_rng(self.seed).spawn(2)
        noise = PinkNoise(len(CAP_32), RATE, rng)
        mixing = spread(CAP_32, 0.03, BACKGROUND)
        mains = MAINS * np.where(np.array(CAP_32) == "T8", 10, 1)
        back = blob(CAP_32, ["O1", "O2", "Pz"], 0.06)
        eyes, jaw = blob(CAP_32, ["Fp1", "Fp2"], 0.04), blob(CAP_32, ["T7", "T8"], 0.05)
        starts = {kind: _next(rng, kind, 0.0) for kind in _EVENTS}

        for number, amplitude in enumerate(self._alpha(mind)):
            time = (number * BLOCK + np.arange(BLOCK)) / RATE
            data = noise.take(BLOCK) @ mixing + np.outer(np.sin(2 * np.pi * 50 * time), mains)
            data += np.outer(amplitude * np.sin(2 * np.pi * 10 * time), back)
            begun, shapes = [], {}
            for kind, (length, _) in _EVENTS.items():
                shapes[kind] = np.sin(np.pi * np.clip((time - starts[kind]) / length, 0, 1))
                if round(starts[kind] / _STEP) == number:
                    begun.append(Truth(starts[kind], length, kind))
                if time[0] > starts[kind] + length:
                    starts[kind] = _next(rng, kind, time[0])
            data += BLINK * np.outer(shapes["blink"] ** 2, eyes)
            tension = np.outer(np.minimum(1, 4 * shapes["clench"]), jaw)
            yield data + CLENCH * tension * rng.standard_normal(data.shape), begun

    def _alpha(self, rng: np.random.Generator) -> Iterator[Floats]:
        """The amplitude through each block."""
        keep = math.exp(-_STEP / _WANDER_SECONDS)
        chance, expected, effort, before = 0.0, 0.5, 0.0, ALPHA
        self.skill = 0.0
        while True:
            training, rewarded = self._seen
            if training:
                surprise = float(rewarded) - expected
                expected += surprise * _STEP / _EXPECTING
                self.skill = min(_MOST_SKILL, self.skill + _LEARNING * _STEP * surprise * chance)
            effort += (float(training) - effort) * _STEP / _SWITCHING
            chance = keep * chance + math.sqrt(1 - keep**2) * rng.standard_normal()
            now = ALPHA * math.exp(_WANDER * chance + effort * self.skill)
            yield np.linspace(before, now, BLOCK, endpoint=False)
            before = now


def _next(rng: np.random.Generator, kind: str, after: float) -> float:
    """An onset at the start of a block."""
    return round((after + rng.uniform(*_EVENTS[kind][1])) / _STEP) * BLOCK / RATE


SCENARIO = Neurofeedback
