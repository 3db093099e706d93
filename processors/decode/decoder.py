"""What every decoder is: band-pass filters, and then a verdict on each window."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from processors.decode.model import Model
from processors.signal.filter import Filter
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError
from streamer.result import Array
from streamer.step import Context

Band = tuple[float, float]


class Outcome(NamedTuple):
    """For each condition, and the one that is `best`. `confidence` is a calibrated probability."""

    probability: Floats
    score: Floats
    confidence: Floats
    best: int

    def decision(self, least: float | None) -> int | None:
        return self.best if self.confidence[self.best] >= (least or 0) else None


def mean_outcome(outcomes: Sequence[Outcome]) -> Outcome:
    if len(outcomes) == 1:
        return outcomes[0]
    probability, score, confidence = np.mean([outcome[:3] for outcome in outcomes], axis=0)
    return Outcome(probability, score, confidence, int(probability.argmax()))


def softmax(scores: Floats) -> Floats:
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def each_condition(weights: Floats, bias: Floats) -> tuple[Floats, Floats]:
    """For two conditions scikit-learn keeps only the difference."""
    if len(weights) > 1:
        return weights, bias
    return np.vstack([-weights, weights]) / 2, np.append(-bias, bias) / 2


class Decoder:
    """It filters from the start, and decides once it has been given a model to `use`.

    Attributes
    ----------
    per_cue
        True if it decides once for each cue, on the whole trial.
    calibrated
        False if `probability` stays the classifier's own, and only `confidence` is calibrated.
    pace
        The samples between the windows that it is to `follow`; 0 for none.
    """

    method = ""
    usual_bands: ClassVar[tuple[Band, ...]] = ()
    per_cue, calibrated, pace = False, False, 0
    _highpass_order, _samples_per_cycle = 4, 4.0  # at the top edge; more add nothing

    def __init__(self, bands: Sequence[Band] | None, signal: Description) -> None:
        self.bands = list(self.usual_bands if bands is None else bands)
        if (self.usual_bands and not self.bands) or not all(
            0 < low < high < signal.rate / 2 for low, high in self.bands
        ):
            raise NeurotideError(
                f"The decoder's bands must rise, and lie between 0 and {signal.rate / 2:g} Hz (the "
                "Nyquist frequency). Give them as bands = [[8, 13], [13, 30]]."
            )
        self._passes = [self._filters_for(*band) for band in self.bands]
        for own in self._passes:
            for part in own:
                part.setup(Context(signal))
        self.width = max(1, len(self.bands)) * len(signal)
        self.delay = max((sum(part.delay for part in own) for own in self._passes), default=0.0)
        top = max((high for _, high in self.bands), default=signal.rate)
        self._stride = max(1, int(signal.rate / (self._samples_per_cycle * top)))

    def prepare(self, chunk: Chunk) -> Chunk:
        """(sample, band × channel)."""
        parts = [chunk] * len(self._passes)
        for at, own in enumerate(self._passes):
            for part in own:
                parts[at] = part.process(parts[at])
        if len(parts) < 2:
            return parts[0] if parts else chunk
        clean = all(part.bad is None for part in parts)
        bad = None if clean else np.hstack([part.mask() for part in parts])
        return Chunk(np.hstack([part.data for part in parts]), chunk.start, bad)

    def cut(self) -> None:
        for own in self._passes:
            for part in own:
                part.cut()

    def follow(self, window: Chunk) -> None:
        """Get to know the signal."""

    def thin(self, window: Floats) -> Floats:
        """(band, sample, channel) from a prepared window, with only the samples that are needed."""
        kept = window[(len(window) - 1) % self._stride :: self._stride]
        return kept.reshape(len(kept), len(self.bands), -1).transpose(1, 0, 2)

    def settle(self, trials: list[Floats], last: bool) -> list[Floats]:
        """What `learn` takes, from the thin windows of a recording. It ends here, if `last`."""
        return trials

    def learn(self, windows: Floats, conditions: Array, /, **common: Any) -> Model:
        """A model with the fields `common`. The decoder itself stays as it is."""
        raise NotImplementedError

    def use(self, model: Model) -> None:
        self._sharpness, self._offsets = model.sharpness, np.array(model.offsets or 0.0)
        self._shares = np.log(model.shares or 1.0)

    def scores(self, windows: Floats) -> Floats:
        """(window, condition): the classifier's log odds, of settled windows."""
        raise NotImplementedError

    def __call__(self, window: Chunk) -> Outcome | None:
        """None for a flat window."""
        raise NotImplementedError

    def _outcome(self, scores: Floats) -> Outcome:
        evidence = self._sharpness * scores + self._offsets
        confidence = softmax(evidence + self._shares)
        scores, probability = (
            (evidence, confidence) if self.calibrated else (scores, softmax(scores))
        )
        return Outcome(probability, scores - scores.mean(), confidence, int(scores.argmax()))

    def _filters_for(self, low: float, high: float) -> list[Filter]:
        if self._highpass_order == 4:
            return [Filter(highpass=low, lowpass=high, channels="all")]
        gentle = Filter(highpass=low, order=self._highpass_order, channels="all")
        return [gentle, Filter(lowpass=high, channels="all")]

    def _one_band(self) -> None:
        if len(self.bands) > 1:
            raise NeurotideError(f"The method `{self.method}` takes one band. Leave the rest out.")
