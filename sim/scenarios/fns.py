"""Coupled channels with known delays, in a regular state and a disordered one by turns."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import signal

from sim.scenarios._parts.base import Scenario, Truth
from sim.scenarios._parts.eeg import PinkNoise, cap_info
from streamer.chunk import Floats

RATE = 500
CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
STATES = ("regular", "disordered")
STATE_SECONDS = 15
# Seconds by which each channel follows the common rhythm, in either state.
DELAYS = dict.fromkeys(CAP, 0.0) | {"P7": 0.02, "P3": 0.02, "O1": 0.02, "O2": 0.04}
# When disordered, these lose most of the rhythm, and follow an irregular source by these delays.
FOCUS = {"F4": 0.03, "F8": 0.01, "C4": 0.02, "T8": 0.0, "P4": 0.04, "P8": 0.016}
RHYTHM, BACKGROUND, FAST, MAINS = 20e-6, 4e-6, 14e-6, 1.5e-6  # volts RMS
_KEPT, _FADE = 0.15, 0.2  # the share of the rhythm left in the focus; seconds that a change takes


class _Source:
    """Noise of unit variance in a band, which can be heard up to a second late."""

    def __init__(self, band: tuple[float, float], rng: np.random.Generator) -> None:
        self._sections = signal.butter(2, band, "bandpass", fs=RATE, output="sos")
        response = signal.sosfilt(self._sections, signal.unit_impulse(10 * RATE))
        self._sections[0, :3] /= np.linalg.norm(response)
        self._state, self._last = np.zeros((len(self._sections), 2)), np.zeros(RATE)
        self._rng = rng
        self.second([0.0])  # past the filter's start

    def second(self, delays: list[float]) -> Floats:
        """The next second (sample, delay)."""
        white = self._rng.standard_normal(RATE)
        new, self._state = signal.sosfilt(self._sections, white, zi=self._state)
        both, self._last = np.concatenate([self._last, new]), new
        return both[RATE + np.arange(RATE)[:, None] - np.round(np.array(delays) * RATE).astype(int)]


class Fns(Scenario):
    """19 channels at 500 Hz. The truth is each state: `regular` or `disordered`."""

    pipeline = "fns"

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.info = cap_info(CAP, RATE)

    def blocks(self) -> Iterator[tuple[Floats, list[Truth]]]:
        rngs = np.random.default_rng(self.seed).spawn(4)
        noise = PinkNoise(len(CAP), RATE, rngs[0])
        rhythm, slow, fast = map(_Source, [(6, 13), (3, 20), (55, 95)], rngs[1:])
        inside = np.array([name in FOCUS for name in CAP])
        late = [FOCUS.get(name, 0.0) for name in CAP]

        for second in itertools.count():
            time = second + np.arange(RATE) / RATE
            turn, into = divmod(second, STATE_SECONDS)
            faded = np.minimum((time - turn * STATE_SECONDS) / _FADE, 1) if turn else np.ones(RATE)
            disorder = np.outer(faded if turn % 2 else 1 - faded, inside)
            data = RHYTHM * rhythm.second(list(DELAYS.values())) * (1 - (1 - _KEPT) * disorder)
            data += FAST * disorder * (fast.second(late) + slow.second(late))
            data += BACKGROUND * noise.take(RATE)
            data += MAINS * np.sqrt(2) * np.sin(2 * np.pi * 50 * time)[:, None]
            yield data, [] if into else [Truth(second, STATE_SECONDS, STATES[turn % 2])]


SCENARIO = Fns
