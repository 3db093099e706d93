"""Rhythms that come and go over a 1/f background, with blinks and mains noise."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sim.scenarios._parts.base import Scenario, Truth
from sim.scenarios._parts.eeg import CAP_32, PinkNoise, blob, cap_info, spread
from streamer.chunk import Floats

RATE = 250
BACKGROUND, MAINS, BLINK = 9e-6, 3e-6, 110e-6  # volts


class Rhythm(NamedTuple):
    band: str
    frequency: float
    amplitude: float
    sites: tuple[str, ...]
    width: float  # metres
    on: tuple[float, float]  # the range of a burst's length, in seconds
    off: tuple[float, float]


RHYTHMS = (
    Rhythm("alpha", 10.0, 45e-6, ("O1", "O2", "Pz"), 0.040, (4, 7), (2, 4)),
    Rhythm("theta", 6.0, 30e-6, ("Fz",), 0.040, (3, 5), (3, 7)),
    Rhythm("beta2", 24.0, 32e-6, ("C3", "C4"), 0.030, (1.5, 3), (2, 6)),
)
_RISE, _BLINK_SECONDS = 0.05, 0.3


class Bands(Scenario):
    """32 channels at 250 Hz. The truth is each burst, named by its band, and each `blink`."""

    pipeline = "bands"

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.info = cap_info(CAP_32, RATE)

    def blocks(self) -> Iterator[tuple[Floats, list[Truth]]]:
        noise_rng, *rngs = np.random.default_rng(self.seed).spawn(len(RHYTHMS) + 2)
        noise = PinkNoise(len(CAP_32), RATE, noise_rng)
        mixing = spread(CAP_32, 0.03, BACKGROUND)
        mains = MAINS * noise_rng.uniform(0.5, 1.5, len(CAP_32))
        patterns = [r.amplitude * blob(CAP_32, r.sites, r.width) for r in RHYTHMS]
        patterns.append(BLINK * blob(CAP_32, ["Fp1", "Fp2"], 0.035))
        timings = [(r.band, r.on, r.off) for r in RHYTHMS]
        timings.append(("blink", (_BLINK_SECONDS, _BLINK_SECONDS), (4, 10)))
        schedules = [_schedule(rng, *timing) for rng, timing in zip(rngs, timings, strict=True)]
        current = [next(schedule) for schedule in schedules]

        for second in itertools.count():
            time = second + np.arange(RATE) / RATE
            data = noise.take(RATE) @ mixing + np.outer(np.sin(2 * np.pi * 50 * time), mains)
            begun = []
            for kind, event in enumerate(current):
                age = time - event.onset
                if kind < len(RHYTHMS):
                    envelope = np.clip(np.minimum(age, event.duration - age) / _RISE, 0, 1)
                    course = envelope * np.sin(2 * np.pi * RHYTHMS[kind].frequency * age)
                else:
                    course = np.sin(np.pi * np.clip(age / event.duration, 0, 1)) ** 2
                data += np.outer(course, patterns[kind])
                begun += [event] * (second <= event.onset < second + 1)
                if event.onset + event.duration <= second + 1:
                    current[kind] = next(schedules[kind])
            yield data, sorted(begun)


def _schedule(
    rng: np.random.Generator, label: str, on: tuple[float, float], off: tuple[float, float]
) -> Iterator[Truth]:
    """Events that begin on a sample, with over a second between them."""
    end = 0.0
    while True:
        event = Truth(round((end + rng.uniform(*off)) * RATE) / RATE, rng.uniform(*on), label)
        end = event.onset + event.duration
        yield event


SCENARIO = Bands
