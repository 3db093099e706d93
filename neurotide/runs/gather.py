"""Gathering trials from recordings, through the engine that will run the decoder."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from neurotide.runs.offline import run_through
from processors.decode.lessons import LEAST_TRIALS, Lesson, decoder_for, sound_channels, usual_times
from processors.decode.timing import Example, Timing
from processors.decode.trained import Trained
from processors.epochs.cues import CuedStep, Cues, conditions
from processors.epochs.trials import BAD_SAMPLE, CAUSES, Ledger, Length, Trial, Trials
from sim.recording import Recording
from streamer.chunk import Chunk
from streamer.errors import NeurotideError, listed, log
from streamer.history import window_stops
from streamer.result import Result, Schema
from streamer.sink import Sink
from streamer.step import AnyStep, Context


@dataclass(kw_only=True)
class Gather(CuedStep):
    """Collects the trials of one recording after another. The settings are those of `decode`."""

    use = "train"
    window: Length | None = None
    tmin: float | None = None
    tmax: float | None = None
    bands: list[tuple[float, float]] | None = None
    per_cue: bool = False

    def __post_init__(self) -> None:
        self.method: Any = "csp"
        self.examples: list[Example] = []
        self.spoilt: dict[str, None] = {}  # the channels that cost a trial
        self._recordings = 0

    def setup(self, context: Context) -> Schema:
        whole = context.description
        self.cues = Cues(self, context)
        if not self._recordings:
            self.lesson, self.ledger = self._lesson_for(context), Ledger(self.cues.names, CAUSES)
        signal, self._decoder = self.lesson.signal, self.lesson.decoder
        if whole.rate != signal.rate or set(signal.labels) - set(whole.labels):
            raise NeurotideError(
                f"'{whole.name}' differs from '{signal.name}' in its rate or its channels. "
                "Name the shared channels with --channels, or `resample` in --pipeline."
            )
        self._recordings += 1
        self._picks, self._own = whole.select(signal.labels), list[Example]()
        self._trials = Trials(self.lesson.timing.lags, self._decoder.width, whole.rate)
        self.inputs = self.cues.inputs
        return Schema({})

    def process(self, chunk: Chunk) -> None:
        self._trials.append(self._decoder.prepare(chunk.pick(self._picks)))
        self._keep(self._trials.take(self.cues.in_samples(chunk)))
        length, pace = self.lesson.timing.length, self._decoder.pace
        for stop in window_stops(chunk, length, pace) if pace else ():
            if window := self._trials.history.window(stop - length, stop):
                self._decoder.follow(window)

    def receive(self, name: str, result: Result) -> None:
        self._keep(self._trials.take(self.cues.in_markers(result)))

    def cut(self) -> None:
        self._decoder.cut()
        self._keep(self._trials.cut())

    def end_recording(self) -> None:
        self.examples += self.lesson.settled(self._own, last=True)

    def _lesson_for(self, context: Context) -> Lesson:
        signal = context.description.pick(sound_channels(context.description, self.channels))
        per_cue = self.per_cue or self.method == "erp"
        if per_cue and self.window:
            raise NeurotideError("Each cue is decoded from `tmin` to `tmax`. Leave `window` out.")
        usual = usual_times(self.method, signal.rate, per_cue)
        given = self.window, self.tmin, self.tmax
        window, tmin, tmax = (a if b is None else b for a, b in zip(usual, given, strict=True))
        timing = Timing(window, tmin, tmax, signal.rate, per_cue)
        decoder = decoder_for(self.method, self.bands, signal, timing, per_cue)
        events = {} if self.events is None else conditions(self.events)
        return Lesson(decoder, signal, timing, events, list(context.before))

    def _keep(self, trials: list[Trial]) -> None:
        for cue, samples, reason in trials:
            if samples and samples.bad is not None:
                reason, labels = BAD_SAMPLE, self.lesson.signal.labels
                bad = samples.bad.reshape(-1, len(labels)).any(axis=0)
                self.spoilt |= dict.fromkeys(labels[i] for i in np.flatnonzero(bad))
            self.ledger.enter([cue], [reason])
            if samples and not reason and self.events is not None:
                timing = self.lesson.timing
                self._own.append(
                    timing.example(self._decoder, samples, cue.condition, self._recordings)
                )


def teach(recordings: Sequence[Recording], before: Sequence[AnyStep], gather: Gather) -> Trained:
    """Fit on all trials, and score on those that were held out."""
    complaints = []
    for recording in recordings:
        run_through(recording, [*copy.deepcopy(before), gather], Sink())
        gather.end_recording()
        if complaint := gather.cues.complaint():
            complaints.append(f"In '{recording.description.name}', {complaint}")
    names, counts, losses = gather.cues.names, gather.ledger.count, gather.ledger.losses()
    if gather.spoilt:
        losses += f" Bad samples were on {listed(gather.spoilt)}, which --channels can leave out."
    if len(names) < 2:
        raise NeurotideError(
            "Name two conditions or more, as --event rest=T0 --event move=T1,T2. "
            + (complaints[0] if complaints else f"The markers are: {gather.cues.tally()}.")
        )
    if counts.min() < LEAST_TRIALS:
        short = f"'{names[np.argmin(counts)]}' has {counts.min()} trials, and needs {LEAST_TRIALS}."
        remedy = complaints[0] if complaints else "Record more trials."
        raise NeurotideError(" ".join(filter(None, [short, losses, remedy])))
    for complaint in filter(None, [*complaints, losses]):
        log.warning("%s", complaint)
    trained = Trained(*gather.lesson.learn(gather.examples))
    if len(recordings) > 1 and not trained.score.by_recording:
        log.warning("No recording could be left out for the score: one holds all of a condition.")
    if trained.score.trials <= trained.score.luck:
        log.warning("That score could be luck. Record more trials, or check --tmin and --tmax.")
    return trained
