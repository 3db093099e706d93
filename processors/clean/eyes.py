"""Regression of the eyes."""

import numpy as np
from scipy import signal

from processors.clean.learner import Learner
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Mask, Picks
from streamer.errors import NeurotideError, listed

_FOREHEAD = ("Fp1", "Fp2", "AF7", "AF8")
_BAND = (1.0, 4.0)  # Hz: above drift, and under the rhythms
_MOVING, _BLINK = 3.0, 4.0  # deviations
_FEWEST = 0.1  # seconds of blinks
_RHYTHMS, _CARE = 7.0, 0.3  # Hz; and their weight against the blinks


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

    def fit(self, samples: Floats, bad: Mask, offsets: Floats) -> str:
        alive = (bad.mean(axis=0) < 0.5) & (np.ptp(samples, axis=0) > 0)
        used = np.flatnonzero(alive[self._eyes])
        sound = np.convolve(bad[:, alive].any(axis=1), np.ones(round(self.rate)), "same") == 0
        eyes = self._eyes[used]
        moving = self._moving(samples, sound, eyes) if len(eyes) and sound.any() else None
        if moving is None:
            return (
                "`eog` saw no blink in its `calibration`, so it changes nothing. Blink a few times."
            )
        # What a weight would bring in of the brain's own rhythms counts against it.
        fast = self._passed(samples[:, eyes], (_RHYTHMS, 30.0))[sound]
        gram = moving[:, eyes].T @ moving[:, eyes] / len(moving) + _CARE * fast.T @ fast / len(fast)
        gram += 1e-6 * np.diag(gram.diagonal())
        products = moving[:, eyes].T @ moving / len(moving)
        self._weights[used] = np.linalg.solve(gram, products)
        for at, eye in enumerate(eyes):
            others, self._weights[:, eye] = np.delete(np.arange(len(eyes)), at), 0
            own = np.linalg.solve(gram[np.ix_(others, others)], products[others, eye])
            self._weights[used[others], eye] = own
        self._weights *= self._cleaned & alive
        self._means = np.median(samples[sound][:, self._eyes], axis=0) + offsets[self._eyes]
        return ""

    def _moving(self, samples: Floats, sound: Mask, eyes: Picks) -> Floats | None:
        """The slow part of the `sound` samples at which the eyes move; None without a blink."""
        slow = self._passed(samples, _BAND)[sound]
        deviations = np.quantile(abs(slow[:, eyes]), 0.3, axis=0) / 0.385  # of a normal signal
        sizes = (abs(slow[:, eyes]) / (deviations + 1e-300)).max(axis=1)
        return slow[sizes > _MOVING] if (sizes > _BLINK).sum() >= _FEWEST * self.rate else None

    def _passed(self, samples: Floats, band: tuple[float, float]) -> Floats:
        edges = min(band[0], 0.2 * self.rate), min(band[1], 0.4 * self.rate)
        sections = signal.butter(2, edges, "bandpass", fs=self.rate, output="sos")
        return signal.sosfiltfilt(sections, samples, axis=0)
