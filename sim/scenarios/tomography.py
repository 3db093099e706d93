"""Three rhythms at known places in the template brain, under a MEG helmet, over brain noise."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sim.cortical import Brain, meg_info
from sim.scenarios._parts.base import Scenario, Truth
from streamer.chunk import Floats

RATE = 250


class Rhythm(NamedTuple):
    band: str
    frequency: float
    position: tuple[float, float, float]  # metres in the head frame
    direction: tuple[float, float, float]
    moment: float  # A·m


RHYTHMS = (
    Rhythm("theta", 6.0, (-0.010, 0.062, 0.085), (0.0, 0.6, -0.8), 35e-9),  # frontal midline
    Rhythm("alpha", 10.0, (0.016, -0.054, 0.056), (0.0, 0.28, 0.96), 40e-9),  # right occipital
    Rhythm("beta2", 22.0, (-0.039, 0.010, 0.096), (0.0, 1.0, 0.0), 22e-9),  # left hand area
)
_WANDER, _WANING = 0.3, 0.3  # Hz either way; share of the moment


class Tomography(Scenario):
    """102 magnetometers at 250 Hz. The rhythms wander in frequency, and wax and wane.

    The truth is one event for each at the start: its band, its frequency, and its position in mm.
    """

    pipeline = "tomography"

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.info = meg_info(RATE, "mag")
        brain = Brain(self.info, keep=True)
        _, self._freqs, positions, directions, moments = map(np.array, zip(*RHYTHMS, strict=True))
        self._brain, self._fields = brain, moments[:, None] * brain.fields(positions, directions)

    def blocks(self) -> Iterator[tuple[Floats, list[Truth]]]:
        noise_rng, rng = np.random.default_rng(self.seed).spawn(2)
        noise = self._brain.noise(noise_rng)
        slow = 2 * np.pi / rng.uniform(7, 19, (2, len(RHYTHMS)))
        phases = rng.uniform(0, 2 * np.pi, (3, len(RHYTHMS)))
        truth = [Truth(0.0, 0.0, _label(rhythm)) for rhythm in RHYTHMS]
        for second in itertools.count():
            time = (second + np.arange(RATE) / RATE)[:, None]
            cycles = self._freqs * time + _WANDER / slow[0] * np.sin(slow[0] * time + phases[0])
            envelope = 1 + _WANING * np.sin(slow[1] * time + phases[1])
            courses = envelope * np.sin(2 * np.pi * cycles + phases[2])
            yield noise.take(RATE) + courses @ self._fields, [] if second else truth


def _label(rhythm: Rhythm) -> str:
    place = " ".join(f"{1000 * x:g}" for x in rhythm.position)
    return f"{rhythm.band} {rhythm.frequency:g} Hz at {place} mm"


SCENARIO = Tomography
