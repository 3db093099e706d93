"""Scoring a decoder on trials that it has not seen, and calibrating it on those."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold

from processors.decode.decoder import softmax
from processors.decode.timing import Example
from streamer.chunk import Floats
from streamer.errors import NeurotideError
from streamer.result import Array

_FOLDS = 10

Split = tuple[list[Example], list[Example]]
Scorer = Callable[[Floats], Floats]


class Score(NamedTuple):
    """Accuracies are balanced: the mean over conditions of the share that was right."""

    confusion: Array  # (cued, decided), in trials
    trials: float
    windows: float
    auc: float  # of trials: each condition against the rest
    folds: int
    by_recording: bool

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


def folds(examples: Sequence[Example]) -> Iterator[Split]:
    """Trials to train on and to test. No training trial shares a sample with a test trial."""
    conditions, starts, stops, files = np.array([example[1:] for example in examples]).T
    splitter = StratifiedKFold(min(_FOLDS, int(np.bincount(conditions).min())))
    for _, test in splitter.split(conditions, conditions):
        shared = (files[:, None] == files[test]) & (starts[:, None] < stops[test])
        apart = np.flatnonzero(~(shared & (starts[test] < stops[:, None])).any(axis=1))
        if not _enough(conditions[apart], conditions):
            raise NeurotideError(
                "The trials overlap so much that none can be held out for a fair score. Lower "
                "`tmax` to end each trial before the next begins."
            )
        yield [examples[i] for i in apart.tolist()], [examples[i] for i in test]


def by_recording(examples: Sequence[Example]) -> list[Split]:
    """Each recording against the others; nothing if one cannot be spared."""
    conditions, _, _, files = np.array([example[1:] for example in examples]).T
    groups = np.unique(files, return_inverse=True)[1] % _FOLDS
    if not all(_enough(conditions[groups != group], conditions) for group in set(groups)):
        return []
    pairs = list(zip(examples, groups, strict=True))
    return [
        ([e for e, own in pairs if own != group], [e for e, own in pairs if own == group])
        for group in range(groups.max() + 1)
    ]


def held_out(
    examples: Sequence[Example], fit: Callable[[list[Example]], Scorer], offsets: bool
) -> tuple[Score, float, list[float]]:
    """The score, and the factor and the offsets that calibrate the log odds.

    A trial goes to the condition with the largest mean probability over its windows.
    """
    splits = (whole := by_recording(examples)) or list(folds(examples))
    scores, cued = [], []
    for train, test in splits:
        scorer = fit(train)
        scores += [np.nan_to_num(scorer(example.windows)) for example in test]
        cued += [example.condition for example in test]
    means = np.array([softmax(own).mean(axis=0) for own in scores])
    every, each = np.concatenate(scores), np.repeat(cued, [len(own) for own in scores])
    trials, windows = _confusion(np.array(cued), means), _confusion(each, every)
    auc = np.mean([roc_auc_score(np.equal(cued, c), means[:, c]) for c in range(len(trials))])
    score = Score(trials, _balanced(trials), _balanced(windows), auc, len(splits), bool(whole))
    return score, *_calibration(every, each, trials.sum(axis=1), offsets)


def _calibration(
    scores: Floats, cued: Array, trials: Array, offsets: bool
) -> tuple[float, list[float]]:
    """By Platt's method, for equal priors. Few `trials` cannot make it certain."""
    count, size = len(trials), (scores - scores.mean(axis=1, keepdims=True)).std() or 1.0
    doubt = 1 / (trials[cued, None] + count)
    targets = (doubt + (1 - count * doubt) * np.eye(count)[cued]) / np.bincount(cued)[cued, None]

    def loss(x: Floats) -> float:
        return -np.sum(targets * special.log_softmax(x[0] * scores / size + offsets * x[1:], 1))

    limits = [(1e-2, 1e2), *[(-20, 20)] * count]
    found = optimize.minimize(loss, np.eye(count + 1)[0], bounds=limits).x
    return float(found[0] / size), found[1:].tolist() if offsets else []


def _enough(some: Array, conditions: Array) -> bool:
    return bool(np.bincount(some, minlength=conditions.max() + 1).min() >= 2)


def _confusion(cued: Array, scores: Floats) -> Array:
    count = scores.shape[1]
    return np.bincount(count * cued + scores.argmax(axis=1), None, count**2).reshape(count, count)


def _balanced(confusion: Array) -> float:
    return float(np.mean(confusion.diagonal() / confusion.sum(axis=1)))
