"""A decoder that trains itself on the first trials of a run."""

from collections import deque

from processors.decode.lessons import LEAST_TRIALS, Lesson
from processors.decode.model import Model
from processors.decode.timing import Example
from processors.epochs.cues import Cue
from streamer.chunk import Chunk
from streamer.errors import NeurotideError, log

# Of each condition, so that memory is bounded if another never comes.
_MOST_TRIALS, _MOST_FLASHES = 200, 5000


class Calibration:
    """It learns from the trials that are `Timing.due` when it ends."""

    def __init__(self, seconds: float, lesson: Lesson) -> None:
        if len(lesson.events) < 2:
            raise NeurotideError(
                '`calibration` needs two conditions or more. Name them: events = ["left", "right"].'
            )
        self._lesson, self._seconds = lesson, seconds
        most = _MOST_FLASHES if lesson.decoder.per_cue else _MOST_TRIALS
        self._trials: list[deque[tuple[int, Example]]] = [deque(maxlen=most) for _ in lesson.events]

    @property
    def counts(self) -> list[int]:
        return [len(trials) for trials in self._trials]

    def add(self, cue: Cue, samples: Chunk) -> None:
        timing = self._lesson.timing
        example = timing.example(self._lesson.decoder, samples, cue.condition)
        self._trials[cue.condition].append((timing.due(cue, samples), example))

    def model_at(self, stop: int, step: str) -> Model | None:
        """The model, if the samples before `stop` end the calibration."""
        if stop < self._seconds * self._lesson.signal.rate:
            return None
        usable = [[example for due, example in own if due <= stop] for own in self._trials]
        if min(map(len, usable)) < LEAST_TRIALS:
            return None
        examples = sorted((e for own in usable for e in own), key=lambda e: (e.start, e.condition))
        examples = self._lesson.settled(examples, last=False)
        try:
            model = self._lesson.learn(examples)[0]
        except NeurotideError as error:
            model = self._lesson.model(examples)
            log.warning("Step '%s' has no cross-validated score. %s", step, error)
        log.info(
            "Step '%s' is calibrated on %d trials. Cross-validated accuracy %.2f; chance is %.2f.",
            *(step, len(examples), model.score, 1 / len(usable)),
        )
        return model

    def shortfall(self) -> str:
        names = self._lesson.events
        had = ", ".join(f"{n} of {c}" for n, c in zip(self.counts, names, strict=True))
        return (
            f"the run ended before the calibration did. That takes {self._seconds:g} s and "
            f"{LEAST_TRIALS} trials of each condition; it had {had}. Run for longer, or lower "
            "`calibration`."
        )
