"""Regression of the eyes."""

import numpy as np
from scipy import signal

from processors.clean.learner import Learner
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Mask, Picks
from streamer.errors import NeurotideError, listed, log

_FOREHEAD = ("Fp1", "Fp2", "AF7", "AF8")
_BAND = (1.0, 4.0)  # Hz: above drift, and under the rhythms
_MOVING, _BLINK = 3.0, 5.0  # deviations
_FEWEST = 0.15  # seconds of blinks
_RIDGE = 1e-3


class Eyes(Learner):
    """Subtracts from `picks` what the channels `named` explain of them while the eyes move.

    By default those are the EOG channels, or else Fp1, Fp2, AF7 and AF8. One that is among `picks`
    is cleaned by the others.
    """

    def __init__(self, description: Description, picks: Picks, named: Picks, stop: int) -> None:
        labels, good = description.labels, ~description.marked_bad()
        if not len(named):
            named = np.flatnonzero((np.array(description.types) == "eog") & good)
        if not len(named):
            named = np.flatnonzero(np.isin(labels, _FOREHEAD) & good)
        if not len(named):
            raise NeurotideError(
                "`eog` finds no good EOG channel, nor Fp1 or Fp2. Name the channels nearest to the "
                'eyes, as eog = ["F7", "F8"].'
            )
        super().__init__(np.union1d(picks, named), stop, description.rate)
        self._eyes, self._cleaned = np.searchsorted(self.picks, named), np.isin(self.picks, picks)
        self._weights = np.zeros((len(named), len(self.picks)))
        self._means = np.zeros(len(named))
        self.said = f"The eyes are regressed out by {listed(labels[i] for i in named)}."

    def __call__(self, chunk: Chunk) -> Chunk:
        first = self.learn(chunk)
        if first == len(chunk):
            return chunk
        data, eyes = chunk.data.copy(), chunk.data[first:, self._eyes] - self._means
        if chunk.bad is not None:  # half of a regression could add what the other half takes out
            used = self._weights.any(axis=1)
            eyes *= ~chunk.bad[first:, self._eyes[used]].any(axis=1, keepdims=True)
        data[first:] -= eyes @ self._weights
        return Chunk(data, chunk.start, chunk.bad)

    def fit(self, samples: Floats, bad: Mask, offsets: Floats) -> None:
        alive = (bad.mean(axis=0) < 0.5) & (np.ptp(samples, axis=0) > 0)
        used = np.flatnonzero(alive[self._eyes])
        sound = np.convolve(bad[:, alive].any(axis=1), np.ones(round(self.rate)), "same") == 0
        eyes = self._eyes[used]
        moving = self._moving(samples, sound, eyes) if len(eyes) and sound.any() else None
        if moving is None:
            log.warning(
                "`eog` saw no blink in its calibration, so it changes nothing. Blink a few times "
                "during `calibration`, or make that longer."
            )
            return
        self._weights[used] = _regression(moving[:, eyes], moving)
        for at, eye in zip(used, eyes, strict=True):
            others, self._weights[:, eye] = used[used != at], 0
            self._weights[others, eye] = _regression(moving[:, self._eyes[others]], moving[:, eye])
        self._weights *= self._cleaned & alive
        self._means = np.median(samples[sound][:, self._eyes], axis=0) + offsets[self._eyes]

    def _moving(self, samples: Floats, sound: Mask, eyes: Picks) -> Floats | None:
        """The slow part of the `sound` samples at which the eyes move; None without a blink."""
        band = _BAND[0], min(_BAND[1], 0.4 * self.rate)
        sections = signal.butter(2, band, "bandpass", fs=self.rate, output="sos")
        slow = signal.sosfiltfilt(sections, samples, axis=0)[sound]
        deviations = np.quantile(abs(slow[:, eyes]), 0.3, axis=0) / 0.385  # of a normal signal
        sizes = (abs(slow[:, eyes]) / (deviations + 1e-300)).max(axis=1)
        return slow[sizes > _MOVING] if (sizes > _BLINK).sum() >= _FEWEST * self.rate else None


def _regression(eyes: Floats, signals: Floats) -> Floats:
    gram = eyes.T @ eyes
    return np.linalg.solve(gram + _RIDGE * np.diag(gram.diagonal()), eyes.T @ signals).astype(float)
