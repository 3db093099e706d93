"""A decoder that trains itself on the first trials of a run."""

import math
from collections import deque

import numpy as np

from processors.decode.bandpower import BandPower
from processors.decode.lessons import Timing, learn
from processors.decode.model import Model
from processors.decode.training import LEAST_TRIALS, Example, cross_validate
from processors.epochs.cues import Cue
from streamer.channels.description import Description
from streamer.chunk import Chunk
from streamer.errors import NeurotideError, log
from streamer.step import MARKER_PATIENCE

_MOST_TRIALS = 200  # of each condition, so that memory is bounded if another never comes


class Calibration:
    """A trial counts once it has ended and its marker can no longer be late.

    So the trials that are used, and the sample at which the model takes effect, do not depend on
    when the markers arrived.
    """

    def __init__(
        self,
        seconds: float,
        conditions: list[str],
        signal: Description,
        decoder: BandPower,
        timing: Timing,
    ) -> None:
        if len(conditions) < 2:
            raise NeurotideError(
                '`calibration` needs two conditions or more. Name them: events = ["left", "right"].'
            )
        self._conditions, self._signal, self._decoder = conditions, signal, decoder
        self._timing, self._end = timing, seconds * signal.rate
        self._patience = math.ceil(MARKER_PATIENCE * signal.rate)
        self._trials: list[deque[tuple[int, Example]]] = [
            deque(maxlen=_MOST_TRIALS) for _ in conditions
        ]

    @property
    def counts(self) -> list[int]:
        return [len(trials) for trials in self._trials]

    def add(self, cue: Cue, samples: Chunk) -> None:
        example = self._timing.example(self._decoder, samples, cue.condition)
        self._trials[cue.condition].append(
            (max(samples.stop, cue.sample + self._patience), example)
        )

    def model_at(self, stop: int, step: str) -> Model | None:
        """The model, if the samples before `stop` end the calibration."""
        if stop < self._end:
            return None
        usable = [[example for due, example in own if due <= stop] for own in self._trials]
        if min(map(len, usable)) < LEAST_TRIALS:
            return None
        examples = sorted((e for own in usable for e in own), key=lambda e: (e.start, e.condition))
        try:
            score = cross_validate(examples).trials
        except NeurotideError as error:
            log.warning("Step '%s' has no cross-validated score. %s", step, error)
            score = np.nan
        log.info(
            "Step '%s' is calibrated on %d trials. Cross-validated accuracy %.2f; chance is %.2f.",
            *(step, len(examples), score, 1 / len(usable)),
        )
        bands = self._decoder.bands
        return learn(examples, self._conditions, self._signal, bands, self._timing, score)

    def shortfall(self) -> str:
        seconds = self._end / self._signal.rate
        had = ", ".join(f"{n} of {c}" for n, c in zip(self.counts, self._conditions, strict=True))
        return (
            f"the run ended before the calibration did. That takes {seconds:g} s and "
            f"{LEAST_TRIALS} trials of each condition; it had {had}. Run for longer, or lower "
            "`calibration`."
        )
