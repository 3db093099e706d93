"""How well each component comes back when half of the calibration is left out."""

from collections.abc import Generator
from itertools import combinations

import numpy as np

from processors.emsica.calibration import Clean
from processors.emsica.decompose import Reduction, Sources
from processors.emsica.fit import infomax_rounds, joint_rounds
from processors.emsica.model import Model
from streamer.chunk import Floats
from streamer.errors import NeurotideError

_FEWEST_SECONDS = 8
_ROUNDS = 20  # of a refit: later ones hardly move a pattern or a peak
_MOVED, _NEAR = 0.15, 0.02  # the share that a moved peak costs; m at which it begins to


def stability(sources: Sources, clean: Clean, model: Model) -> Generator[float, None, Floats]:
    """(component,) from 0 to 1, or NaN with too little signal. It yields after each small part.

    The calibration is cut into quarters, and fitted afresh on each two of them. Seconds stay with
    their neighbours, since a brain's state lasts. A refit scores the correlation of its nearest
    pattern, less if that map's peak has moved. The three worst refits count.
    """
    seconds, positions = len(clean.blocks), sources.cortex.positions
    if seconds < _FEWEST_SECONDS:
        return np.full(model.components, np.nan)
    peaks = positions[abs(model.values["maps"]).argmax(axis=0)]
    quarters, scores = 4 * np.arange(seconds) // seconds, []
    for half in combinations(range(4), 2):
        some = clean._replace(blocks=clean.blocks[np.isin(quarters, half)])
        try:
            reduction = Reduction(sources, some, None, model.components)
        except NeurotideError:  # all that the head explains was in the other half
            scores.append(np.zeros(model.components))
            continue
        yield 0.0
        ascent = yield from infomax_rounds(reduction.white)
        fit = yield from joint_rounds(ascent, reduction.prior, _ROUNDS)
        mixings = model.values["mixing"], reduction.mixing(fit.unmixing)
        ours, theirs = (reduction.patterns(mixing) for mixing in mixings)
        likeness = abs(ours.T @ theirs) / np.outer(
            *(np.linalg.norm(p, axis=0) for p in (ours, theirs))
        )
        found = positions[abs(reduction.maps(fit.loads)).argmax(axis=1)][likeness.argmax(axis=1)]
        stayed = np.exp(-0.5 * ((found - peaks) ** 2).sum(axis=1) / _NEAR**2)
        scores.append(likeness.max(axis=1) * (1 - _MOVED * (1 - stayed)))
    return np.sort(scores, axis=0)[:3].mean(axis=0).clip(0, 1)
