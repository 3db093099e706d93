"""Fitting CSP with LDA, and scoring it on trials that it has not seen."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, stats
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import Pipeline, make_pipeline

from processors.decode.bandpower import log_power
from streamer.chunk import Floats
from streamer.errors import NeurotideError
from streamer.result import Array

LEAST_TRIALS = 4  # of each condition
_FOLDS = 10
_PAIRS = 2  # of components, from the two ends of the spectrum
_SHRINKAGE = 0.003  # towards the diagonal: enough for any reference, and free of units


class Example(NamedTuple):
    """A trial to learn from. It spans the samples `start` to `stop` of one recording."""

    windows: Floats  # (window, band, sample, channel)
    condition: int
    start: int
    stop: int
    recording: int = 0


class Score(NamedTuple):
    """Accuracies are balanced: the mean over conditions of the share that was right."""

    confusion: Array  # (cued, decided), in trials
    trials: float
    windows: float
    folds: int

    @property
    def chance(self) -> float:
        return 1 / len(self.confusion)

    @property
    def luck(self) -> float:
        """The score that guessing exceeds one time in twenty, by the binomial distribution."""
        counts = self.confusion.sum(axis=1)
        # Equal classes of this total size give a balanced accuracy the same variance.
        count = round(len(counts) ** 2 / (1 / counts).sum())
        return float(stats.binom.ppf(0.95, count, self.chance)) / count


class Csp(TransformerMixin, BaseEstimator):
    """Common spatial patterns in each band, from (window, band, sample, channel) to log power.

    The filters w solve A w = λ (A + B) w for the covariances of two conditions. With more than two,
    each condition is set against the mean of the others.
    """

    def fit(self, windows: Floats, conditions: Array) -> Self:
        bands = [self._fit_band(band, conditions) for band in windows.transpose(1, 0, 2, 3)]
        self.filters_, self.patterns_ = map(np.array, zip(*bands, strict=True))
        return self

    def transform(self, windows: Floats) -> Floats:
        return log_power(windows, self.filters_)

    def _fit_band(self, windows: Floats, conditions: Array) -> tuple[Floats, Floats]:
        channels = windows.shape[-1]
        samples = (windows[conditions == c].reshape(-1, channels) for c in np.unique(conditions))
        covariances = np.array([x.T @ x / len(x) for x in samples])
        size = np.sqrt(covariances.mean(axis=0).diagonal())
        if not size.any():
            raise NeurotideError("Every channel is flat in the trials. Check the recording.")
        scale = np.divide(1, size, out=np.zeros(channels), where=size > 0)
        covariances *= np.outer(scale, scale)
        shrunk = (1 - _SHRINKAGE) * covariances + _SHRINKAGE * np.eye(channels)
        order = np.arange(channels)
        ends = order[(order < _PAIRS) | (order >= channels - _PAIRS)]
        filters, patterns = [], []
        for own in shrunk[: 1 if len(shrunk) == 2 else None]:
            both = own + (shrunk.sum(axis=0) - own) / (len(shrunk) - 1)
            vectors = linalg.eigh(own, both)[1][:, ends]
            fields = both @ vectors
            signs = np.sign(fields[np.abs(fields).argmax(axis=0), np.arange(len(ends))])
            filters.append((vectors * signs).T * scale)
            patterns.append((fields * signs).T * size)
        return np.vstack(filters), np.vstack(patterns)


def fit(examples: Sequence[Example]) -> Pipeline:
    """The priors are equal, so that the number of trials recorded does not tilt a decision."""
    conditions = np.concatenate([[e.condition] * len(e.windows) for e in examples])
    count = len(np.unique(conditions))
    lda = LinearDiscriminantAnalysis("lsqr", shrinkage="auto", priors=np.full(count, 1 / count))
    return make_pipeline(Csp(), lda).fit(np.concatenate([e.windows for e in examples]), conditions)


def numbers(pipeline: Pipeline) -> dict[str, Floats]:
    """The arrays of a `Model`."""
    csp, lda = pipeline
    weights, bias = lda.coef_, lda.intercept_
    if len(weights) == 1:  # for two conditions scikit-learn keeps only the difference
        weights, bias = np.vstack([-weights, weights]) / 2, np.append(-bias, bias) / 2
    return {"filters": csp.filters_, "patterns": csp.patterns_, "weights": weights, "bias": bias}


def folds(examples: Sequence[Example]) -> Iterator[tuple[list[Example], list[Example]]]:
    """Trials to train on and to test. No training trial shares a sample with a test trial."""
    conditions = np.array([example.condition for example in examples])
    splitter = StratifiedKFold(min(_FOLDS, int(np.bincount(conditions).min())))
    for train, test in splitter.split(conditions, conditions):
        held = [examples[i] for i in test]
        apart = [examples[i] for i in train if not any(_overlap(examples[i], e) for e in held)]
        if np.bincount([e.condition for e in apart], minlength=conditions.max() + 1).min() < 2:
            raise NeurotideError(
                "The trials overlap so much that none can be held out for a fair score. Lower "
                "`tmax` to end each trial before the next begins."
            )
        yield apart, held


def cross_validate(examples: Sequence[Example]) -> Score:
    """A trial goes to the condition with the largest mean probability over its windows."""
    count = max(example.condition for example in examples) + 1
    trials, windows = np.zeros((2, count, count), np.int64)
    splits = list(folds(examples))
    for train, test in splits:
        pipeline = fit(train)
        for example in test:
            probability = pipeline.predict_proba(example.windows)
            trials[example.condition, probability.mean(axis=0).argmax()] += 1
            windows[example.condition] += np.bincount(probability.argmax(axis=1), minlength=count)
    return Score(trials, _balanced(trials), _balanced(windows), len(splits))


def _overlap(a: Example, b: Example) -> bool:
    return a.recording == b.recording and a.start < b.stop and b.start < a.stop


def _balanced(confusion: Array) -> float:
    return float(np.mean(confusion.diagonal() / confusion.sum(axis=1)))
