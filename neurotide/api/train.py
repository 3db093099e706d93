"""Training a decoder on recordings, through the engine that will run it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from neurotide.runs.offline import run_through
from processors.decode.bandpower import BANDS, BandPower
from processors.decode.lessons import TMAX, TMIN, WINDOW, Timing, learn, sound_channels
from processors.decode.model import Model
from processors.decode.training import LEAST_TRIALS, Example, Score, cross_validate
from processors.epochs.cues import CuedStep, Cues
from processors.epochs.trials import BAD_SAMPLE, CAUSES, Ledger, Trial, Trials
from sim.recording import Recording
from streamer.chunk import Chunk
from streamer.errors import NeurotideError, listed, log
from streamer.result import Result, Schema
from streamer.sink import Sink
from streamer.step import AnyStep, Context


class Trained(NamedTuple):
    model: Model
    score: Score
    losses: str  # a sentence on the trials that were dropped, or nothing


@dataclass(kw_only=True)
class Gather(CuedStep):
    """Collects the trials of one recording after another. The settings are those of `decode`."""

    use = "train"
    window: float = WINDOW
    tmin: float = TMIN
    tmax: float = TMAX
    bands: list[tuple[float, float]] = field(default_factory=lambda: list(BANDS))

    def __post_init__(self) -> None:
        self.examples: list[Example] = []
        self.spoilt: dict[str, None] = {}  # the channels that cost a trial
        self._recordings = 0

    def setup(self, context: Context) -> Schema:
        whole = context.description
        self.cues = Cues(self, context)
        if not self._recordings:
            self.signal = whole.pick(sound_channels(whole, self.channels))
            self.ledger = Ledger(self.cues.names, CAUSES)
        if whole.rate != self.signal.rate or set(self.signal.labels) - set(whole.labels):
            raise NeurotideError(
                f"'{whole.name}' differs from '{self.signal.name}' in its rate or its channels. "
                "Name the shared channels with --channels, or `resample` in --pipeline."
            )
        self._recordings += 1
        self._picks = whole.select(self.signal.labels)
        self.timing = Timing(self.window, self.tmin, self.tmax, whole.rate)
        self._decoder = BandPower(self.bands, self.signal)
        self._trials = Trials(self.timing.lags, self._decoder.width, whole.rate)
        self.inputs = self.cues.inputs
        return Schema({})

    def process(self, chunk: Chunk) -> None:
        self._trials.append(self._decoder.prepare(chunk.pick(self._picks)))
        self._keep(self._trials.take(self.cues.in_samples(chunk)))

    def receive(self, name: str, result: Result) -> None:
        self._keep(self._trials.take(self.cues.in_markers(result)))

    def cut(self) -> None:
        self._decoder.cut()
        self._keep(self._trials.cut())

    def _keep(self, trials: list[Trial]) -> None:
        for cue, samples, reason in trials:
            if samples and samples.bad is not None:
                reason, labels = BAD_SAMPLE, self.signal.labels
                bad = samples.bad.reshape(-1, len(labels)).any(axis=0)
                self.spoilt |= dict.fromkeys(labels[i] for i in np.flatnonzero(bad))
            self.ledger.enter([cue], [reason])
            if samples and not reason and self.events is not None:
                self.examples.append(
                    self.timing.example(self._decoder, samples, cue.condition, self._recordings)
                )


def train(recordings: Sequence[Recording], before: Sequence[AnyStep], gather: Gather) -> Trained:
    """Fit CSP with LDA on all trials, and score it by cross-validation."""
    complaints = []
    for recording in recordings:
        run_through(recording, [*copy.deepcopy(before), gather], Sink())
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
    for complaint in complaints:
        log.warning("%s", complaint)
    score = cross_validate(gather.examples)
    model = learn(gather.examples, names, gather.signal, gather.bands, gather.timing, score.trials)
    return Trained(model, score, losses)
