"""Which edge is a marker's response, among the ends of stimuli and the starts of other ones."""

import statistics
from collections import deque

import numpy as np

from neurotide.delay.edges import Edges
from streamer.chunk import Floats

_NEAR = 0.03  # seconds: about two frames of a monitor
_FOLLOWED = 9  # responses whose median is the next one's expected delay
_EARLY = 20  # markers that tell the first delay, before it can drift
_ONE_WAY = 0.75


def responses(times: Floats, edges: list[Edges], rivals: Floats) -> Floats:
    """The delay of each marker, or NaN. `times` rise, and are among the `rivals`, which also do."""
    if not any(len(own.lags) for own in edges):
        return np.full(len(times), np.nan)
    first = _first_delay(times, edges)
    lags, directions = _follow(times, edges, rivals, first)
    for way in (1, -1):  # unless a patch turns on and off by turns, the other way is an ending
        if np.sum(directions == way) > _ONE_WAY * np.isfinite(lags).sum():
            starts = [Edges(*np.array(own)[:, own.directions != -way]) for own in edges]
            return _follow(times, starts, rivals, first)[0]
    return lags


def _first_delay(times: Floats, edges: list[Edges]) -> float:
    """That of the earliest edge at a lag which many markers share: it ends no earlier stimulus."""
    early = [(time, own) for time, own in zip(times, edges, strict=True) if len(own.lags)][:_EARLY]
    lags = np.concatenate([own.lags for _, own in early])
    instants = np.concatenate([time + own.lags for time, own in early])
    ranked = np.sort(lags)
    support = ranked.searchsorted(lags + _NEAR / 2) - ranked.searchsorted(lags - _NEAR / 2)
    common = support >= 0.4 * support.max()
    earliest = lags[common & (instants < instants[common].min() + 1e-6)]
    return float(min(earliest, key=lambda lag: (lag < 0, abs(lag))))


def _follow(
    times: Floats, edges: list[Edges], rivals: Floats, first: float
) -> tuple[Floats, Floats]:
    """The lag and direction of each marker's edge nearest to the delay of those before it."""
    chosen, recent = np.full((2, len(times)), np.nan), deque([first], maxlen=_FOLLOWED)
    for i, (time, own) in enumerate(zip(times, edges, strict=True)):
        expected = statistics.median(recent)
        for k in np.argsort(np.abs(own.lags - expected)):
            off = abs(own.lags[k] - expected)
            if off < _NEAR:
                recent.append(own.lags[k])
            elif np.abs(rivals + expected - time - own.lags[k]).min() < off - _NEAR / 3:
                continue  # it is another marker's
            chosen[:, i] = own.lags[k], own.directions[k]
            break
    return chosen[0], chosen[1]
