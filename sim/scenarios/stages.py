"""The subject of `bci`, with EMG, and with rhythms that wander while a movement is prepared."""

import itertools
from collections.abc import Iterator

import mne
import numpy as np

from sim.scenarios._parts.base import Truth
from sim.scenarios._parts.eeg import CAP_32, blob
from sim.scenarios.bci import END, LEAD, RATE, SIDES, Bci, Rhythms, plateau
from streamer.chunk import Floats

PREPARATION, EMG_REST, EMG_BURST, EMG_MAINS = 28e-6, 4e-6, 60e-6, 10e-6  # volts
# As in the paper, alpha retreats to the back of the head, and then beta grows towards the front.
PATTERNS = (("alpha", 10, "Pz"), ("alpha", 10, "Oz"), ("beta2", 24, "Cz"), ("beta2", 24, "Fz"))


class Stages(Bci):
    """It adds the EMG of both forearms, and to the truth the `onset` of each movement.

    From the cue to the onset, `PATTERNS` follow one another in four equal stages.
    """

    pipeline = "stages"

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        labels, types = [*CAP_32, "EMG left", "EMG right"], ["eeg"] * len(CAP_32) + ["emg"] * 2
        montage = self.info.get_montage()
        self.info = mne.create_info(labels, RATE, types).set_montage(montage, verbose="error")

    def blocks(self) -> Iterator[tuple[Floats, list[Truth]]]:
        rng = np.random.default_rng([self.seed, 1])
        muscles = Rhythms(25, 200, rng)
        for eeg, (cue,) in super().blocks():
            age = np.arange(len(eeg)) / RATE - LEAD
            reaction = round(rng.uniform(0.9, 1.4) * RATE) / RATE
            stages = itertools.pairwise(np.linspace(0, reaction, len(PATTERNS) + 1))
            for (_, hz, site), (start, stop) in zip(PATTERNS, stages, strict=True):
                wave = np.sin(2 * np.pi * (hz * age + rng.uniform()))
                course = PREPARATION * plateau(age, start - 0.01, stop + 0.01, 0.02) * wave
                eeg += np.outer(course, blob(CAP_32, [site], 0.035))
            force = plateau(age, reaction, END - 0.3, rng.uniform(0.01, 0.08))
            emg = np.outer(force, np.eye(2)[SIDES.index(cue.label)]) * muscles.take(len(eeg))
            emg = EMG_BURST * emg + EMG_REST * rng.standard_normal(emg.shape)
            emg += EMG_MAINS * np.sin(2 * np.pi * 50 * (cue.onset + age))[:, None]
            yield np.hstack([eeg, emg]), [cue, Truth(cue.onset + reaction, 0.0, "onset")]


SCENARIO = Stages
