"""Five patches of cortex with rhythms of their own, over brain noise, with blinks."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import mne
import numpy as np

from processors.head import template_cortex
from sim.cortical import Brain, static
from sim.scenarios._parts.base import Scenario, Truth
from sim.scenarios._parts.eeg import blob, cap_info
from streamer.chunk import Floats

RATE = 250
CAP_64 = (  # noqa: SIM905 (a cap reads better in rows)
    "Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 "
    "FT8 T7 C5 C3 C1 Cz C2 C4 C6 T8 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 P9 P7 P5 P3 P1 Pz P2 P4 "
    "P6 P8 P10 PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz"
).split()


class Patch(NamedTuple):
    frequency: float
    amplitude: float  # volts at the strongest electrode
    mni: tuple[float, float, float]  # millimetres


PATCHES = {
    "right occipital": Patch(10.0, 45e-6, (20, -94, 14)),
    "left parietal": Patch(13.0, 25e-6, (-32, -64, 50)),
    "left motor": Patch(21.0, 32e-6, (-42, -14, 56)),
    "right temporal": Patch(8.0, 25e-6, (60, -26, -2)),
    "left frontal": Patch(6.0, 30e-6, (-14, 38, 48)),
}
_WIDTH = 0.007  # m
_BURST, _REST, _IDLE = (0.8, 2.0), (2.0, 6.0), 0.15  # seconds; the amplitude between bursts
_BLINK, _BLINK_SECONDS, _BLINK_REST = 130e-6, (0.3, 0.3), (2.0, 6.0)


class Emsica(Scenario):
    """64 channels at 250 Hz. The truth is each burst, named by its patch, and each `blink`.

    Attributes
    ----------
    centres
        The middle of each patch in the head frame, by name.
    """

    pipeline = "emsica"

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.info = cap_info(CAP_64, RATE)
        self._brain = Brain(self.info, keep=True)
        cortex = self._brain.cortex = template_cortex(1)  # fine enough, and quicker to make
        places = np.array([patch.mni for patch in PATCHES.values()]) / 1000
        places = mne.transforms.apply_trans(np.linalg.inv(cortex.head_to_mri), places)
        sources = [static(cortex, cortex.nearest(at), _WIDTH, np.ones_like, False) for at in places]
        self.centres = {name: source.origin for name, source in zip(PATCHES, sources, strict=True)}
        fields = np.vstack(self._brain.signals(sources, np.zeros(1)))
        amplitudes = np.array([[patch.amplitude] for patch in PATCHES.values()])
        self._patterns = fields * amplitudes / np.abs(fields).max(axis=1, keepdims=True)
        self._blink = _BLINK * blob(CAP_64, ["Fp1", "Fp2"], 0.035)

    def blocks(self) -> Iterator[tuple[Floats, list[Truth]]]:
        noise_rng, phase_rng, *rngs = np.random.default_rng(self.seed).spawn(len(PATCHES) + 3)
        noise = self._brain.noise(noise_rng)
        timings = [(name, _BURST, _REST) for name in PATCHES]
        timings.append(("blink", _BLINK_SECONDS, _BLINK_REST))
        schedules = [_schedule(rng, *timing) for rng, timing in zip(rngs, timings, strict=True)]
        current = [next(schedule) for schedule in schedules]
        steps = 2 * np.pi / RATE * np.array([patch.frequency for patch in PATCHES.values()])
        phases = np.zeros((1, len(PATCHES)))

        for second in itertools.count():
            time = second + np.arange(RATE)[:, None] / RATE
            onsets, durations = np.array([event[:2] for event in current]).T
            swells = np.sin(np.pi * np.clip((time - onsets) / durations, 0, 1)) ** 2
            wander = 0.1 * phase_rng.standard_normal((RATE, len(PATCHES)))
            phases = phases[-1] + np.cumsum(steps + wander, axis=0)
            courses = (_IDLE + (1 - _IDLE) * swells[:, :-1]) * np.sin(phases)
            data = noise.take(RATE) + courses @ self._patterns + swells[:, -1:] * self._blink
            yield data, sorted(event for event in current if second <= event.onset < second + 1)
            current = [
                next(schedule) if event.onset + event.duration <= second + 1 else event
                for event, schedule in zip(current, schedules, strict=True)
            ]


def _schedule(
    rng: np.random.Generator, label: str, on: tuple[float, float], off: tuple[float, float]
) -> Iterator[Truth]:
    end = -1.0
    while True:
        event = Truth(round((end + rng.uniform(*off)) * RATE) / RATE, rng.uniform(*on), label)
        end = event.onset + event.duration
        yield event


SCENARIO = Emsica
