"""The joint fit of maps and unmixing, in white data."""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

import numpy as np

from processors.emsica.prior import MapPrior
from processors.emsica.unmixing import Ascent, Likelihood
from streamer.chunk import Floats

START_COST = 0.02  # nats a sample that each map's prior takes at the start
TOLERANCE = 5e-8  # nats a sample in a round, for each entry of the unmixing matrix
MOST_ROUNDS = 500
_SPAN = 3  # rounds over which the gain is judged
_MAPS_FIRST = 5  # rounds: a minimum-norm map is too vague to steer the unmixing
_STEPS, _MOMENTUM = 3, 0.8
_INFOMAX_ROUNDS, _INFOMAX_STEPS = 10, 10
_SCALE = 0.55  # about the deviation of a source under its prior

Progress = Callable[[float], None]
T = TypeVar("T")


class Fit(NamedTuple):
    """`unmixing` (component, axis), `loads` (component, patch), and the posterior of each round."""

    unmixing: Floats
    loads: Floats
    posterior: Floats
    converged: bool


def finish(rounds: Generator[float, None, T], progress: Progress = lambda share: None) -> T:
    """The result of a fit that yields, after each round, the share that is done."""
    while True:
        try:
            progress(next(rounds))
        except StopIteration as end:
            result: T = end.value
            return result


def infomax_rounds(data: Floats) -> Generator[float, None, Ascent]:
    """Extended Infomax of white data (sample, axis), from its principal components."""
    likelihood = Likelihood(data)
    ascent = Ascent(likelihood, _SCALE * np.eye(data.shape[1]))
    for done in range(_INFOMAX_ROUNDS):
        yield done / _INFOMAX_ROUNDS
        settled = ascent.climb(_INFOMAX_STEPS, TOLERANCE * data.shape[1] ** 2)
        if likelihood.adapt(ascent.point):
            ascent = Ascent(likelihood, ascent.point.unmixing)
        elif settled:
            break
    return ascent


def joint_rounds(
    ascent: Ascent, prior: MapPrior, rounds: int | None = None, steps: int = _STEPS
) -> Generator[float, None, Fit]:
    """Raise the posterior from where `ascent` stands. With no `steps`, only the maps move.

    Each round bounds the maps' cost by a Gaussian, for which the best maps are known in closed
    form for any mixing matrix. It moves the unmixing under that bound, and takes those maps.
    """
    maps = prior.start(ascent.point.mixing)
    # No cortex explains a blink or a loose electrode, and such a map must not bend the unmixing.
    weights = START_COST / maps.costs
    trace = [ascent.point.value - weights @ maps.costs]
    enough, earlier, share = TOLERANCE * len(weights) ** 2, None, 0.0
    converged = False
    for done in range(rounds or MOST_ROUNDS):
        yield share
        point, variances = ascent.point, maps.variances
        if earlier is not None:  # the bound alone creeps, so go on the way that it was going
            variances = variances * (variances / earlier) ** _MOMENTUM
        inverses = prior.inverses(variances)
        if steps and done >= _MAPS_FIRST:
            ascent.climb(steps, enough / 30, weights[:, None, None] * inverses[:, : prior.kept])
        loads = prior.loads(variances, inverses, ascent.point.mixing)
        trial = prior.at(loads, maps.centres, move=True)
        value = ascent.point.value - weights @ trial.costs
        if not value >= trace[-1]:
            ascent.point = point
            if earlier is None:  # under the bound itself, only rounding can do this
                converged = bool(trace[-1] - value < enough)
                break
            earlier = None
            continue
        earlier, maps = maps.variances if done else None, trial
        trace.append(value)
        if len(trace) > _MAPS_FIRST + _SPAN:
            gain = (value - trace[-1 - _SPAN]) / _SPAN
            if converged := bool(gain < enough):
                break
            # The gain falls about geometrically, so its logarithm tells how far there is to go.
            share = max(share, done / MOST_ROUNDS, 1 - math.log(gain / enough) / 6)
    return Fit(ascent.point.unmixing, maps.loads, np.array(trace), converged)
