"""A subject who clenches the left or the right fist on cue."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import mne
import numpy as np
from scipy import signal

from sim.scenarios._base import Scenario, Truth
from sim.scenarios._eeg import CAP_32, PinkNoise, blob, cap_info
from streamer.chunk import Floats

RATE = 500
SIDES = ("left", "right")
BACKGROUND, MAINS, MU, EVOKED, PREPARATION = 8e-6, 3e-6, 9e-6, 14e-6, 26e-6  # volts
EMG_REST, EMG_BURST = 4e-6, 60e-6
# In the paper's commonest course, alpha retreats to the back and beta then grows towards the front.
PATTERNS = (
    ("alpha", 10.0, "Pz"),
    ("alpha", 10.0, "Oz"),
    ("beta2", 24.0, "Cz"),
    ("beta2", 24.0, "Fz"),
)
_LEAD, _END = 0.8, 3.0  # seconds from a block's start to its cue, and from the cue to relaxing


class _Trial(NamedTuple):
    side: int
    reaction: float  # seconds from the cue to the onset
    rise: float  # seconds that the muscle takes to reach its force


class Bci(Scenario):
    """32 EEG channels and the EMG of both forearms, at 500 Hz. A trial lasts about 4 s.

    The truth is each cue, `left` or `right`, and the `onset` of its movement. A cue evokes a
    response, and weakens the mu and beta rhythms over the opposite motor cortex. Until the onset,
    `PATTERNS` follow one another in four equal stages.
    """

    pipeline = "bci"

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        labels, types = [*CAP_32, "EMG left", "EMG right"], ["eeg"] * len(CAP_32) + ["emg"] * 2
        self.info = mne.create_info(labels, RATE, types)
        self.info.set_montage(cap_info(CAP_32, RATE).get_montage(), verbose="error")

    def blocks(self) -> Iterator[tuple[Floats, list[Truth]]]:
        rng = np.random.default_rng(self.seed)
        noise = PinkNoise(len(CAP_32), RATE, rng)
        mixing = np.array([blob(CAP_32, [site], 0.03) for site in CAP_32])
        mixing *= BACKGROUND / np.linalg.norm(mixing, axis=0)
        mains = MAINS * rng.uniform(0.5, 1.5, len(CAP_32) + 2)
        mu, beta = _Rhythm(9, 13, rng), _Rhythm(16, 24, rng)
        muscle = _Rhythm(25, 200, rng)
        opposite = MU * np.array([blob(CAP_32, [site], 0.03) for site in ("C4", "C3")])
        sides = itertools.chain.from_iterable(rng.permutation(2) for _ in itertools.count())

        start = 0
        for side in sides:
            reaction = round(rng.uniform(0.9, 1.4) * RATE) / RATE
            trial = _Trial(side, reaction, rng.uniform(0.01, 0.08))
            count = round(rng.uniform(3.85, 4.15) * RATE)
            age = np.arange(count) / RATE - _LEAD
            moving = np.eye(2)[side]
            weakened = 1 - 0.7 * np.outer(_plateau(age, 0.2, _END, 0.3), moving)
            eeg = noise.take(count) @ mixing + _cued(age, trial, rng)
            eeg += ((mu.take(count) + 0.5 * beta.take(count)) * weakened) @ opposite
            force = np.outer(_plateau(age, reaction, _END - 0.3, trial.rise), moving)
            emg = EMG_REST * rng.standard_normal((count, 2)) + EMG_BURST * force * muscle.take(
                count
            )
            hum = np.outer(np.sin(2 * np.pi * 50 * (start + np.arange(count)) / RATE), mains)
            cue = start / RATE + _LEAD
            truth = [Truth(cue, _END, SIDES[side]), Truth(cue + reaction, 0.0, "onset")]
            yield np.hstack([eeg, emg]) + hum, truth
            start += count


class _Rhythm:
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


def _plateau(age: Floats, start: float, stop: float, rise: float) -> Floats:
    return np.clip(np.minimum(age - start, stop - age) / rise, 0, 1)


def _cued(age: Floats, trial: _Trial, rng: np.random.Generator) -> Floats:
    """(sample, channel): the evoked response, and the patterns of preparation."""
    eeg = np.zeros((len(age), len(CAP_32)))
    for size, peak, width, site in ((-0.8, 0.15, 0.025, "Oz"), (1.0, 0.33, 0.07, "Pz")):
        course = size * EVOKED * np.exp(-0.5 * ((age - peak) / width) ** 2)
        eeg += np.outer(course, blob(CAP_32, [site], 0.06))
    limits = np.linspace(0, trial.reaction, len(PATTERNS) + 1)
    for (_, hz, site), (start, stop) in zip(PATTERNS, itertools.pairwise(limits), strict=True):
        wave = np.sin(2 * np.pi * (hz * age + rng.uniform()))
        course = PREPARATION * _plateau(age, start - 0.01, stop + 0.01, 0.02) * wave
        eeg += np.outer(course, blob(CAP_32, [site], 0.03))
    return eeg


SCENARIO = Bci
