"""Whether something else explains an event as well as its best wave does."""

from typing import NamedTuple

import numpy as np

from processors.dipoles.background import Noise
from processors.head import Head
from processors.waves.pairs import Pairs
from streamer.chunk import Floats

UNEXPLAINED, EYES, STATIC, PAIR = "unexplained", "eyes", "static", "pair"

_ENOUGH = 0.3  # of the event's energy above the noise
_CHANCE = 25.0  # noise variances that a pair's freedom gains over a true wave, at most
# No head model is exact, and a pair's freedom makes up for that too. So it may gain this share of
# the energy in the event's second pattern, which is all that a wave has over a static source.
_LEEWAY = 0.3


class Verdict(NamedTuple):
    """`misfit` is what a pair explains beyond the wave and chance, in noise variances."""

    rival: str
    misfit: float


class Rivals:
    """The eyes, whose fields are `eyes` (field, channel), and pairs of static dipoles."""

    def __init__(self, head: Head, eyes: Floats) -> None:
        self._pairs, self._eyes = Pairs(head), eyes

    def judge(self, data: Floats, wave: Floats, noise: Noise, level: float, moves: bool) -> Verdict:
        """`data` and `wave` are (course, rank), whitened, with noise of the variance `level`.

        `moves` says that the wave has beaten one static source.
        """
        powers = np.linalg.svd(data, compute_uv=False) ** 2
        beyond = max(1, (data.shape[0] - 2) * (data.shape[1] - 2))
        signal = powers.sum() - powers[2:].sum() * data.size / beyond
        own = float(np.vdot(wave, data) ** 2 / (np.vdot(wave, wave) or 1.0))
        eyes = _within(data, self._eyes @ noise.whitener.T)
        if max(own, eyes) <= _ENOUGH * signal or not own:
            return Verdict(UNEXPLAINED, np.inf)
        pair = self._pairs.explained(data, noise)
        misfit = max(0.0, (max(pair, eyes) - own) / level - _CHANCE)
        if eyes > own:
            return Verdict(EYES, misfit)
        if not moves:
            return Verdict(STATIC, misfit)
        # The pair's courses are free, so the wave's two strongest fields get free courses too.
        gain = pair - _within(data, np.linalg.svd(wave, full_matrices=False)[2][:2])
        return Verdict(PAIR * bool(gain > _CHANCE * level + _LEEWAY * powers[1]), misfit)


def _within(data: Floats, fields: Floats) -> float:
    """The energy of `data` (course, rank) that `fields` (field, rank) explain with any courses."""
    if not fields.any():
        return 0.0
    units = fields / np.maximum(np.linalg.norm(fields, axis=1, keepdims=True), 1e-300)
    _, gains, axes = np.linalg.svd(units, full_matrices=False)
    # With few channels, every field of the eyes together would explain anything.
    axes = axes[gains > 1e-3 * gains[0]][: max(2, data.shape[1] // 3)]
    return float(((data @ axes.T) ** 2).sum())
