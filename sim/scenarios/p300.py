"""A subject who spells a word, by counting the flashes of one letter after another."""

import itertools
from collections.abc import Iterator

import numpy as np

from sim.scenarios._parts.base import Scenario, Truth
from sim.scenarios._parts.eeg import PinkNoise, blob, cap_info, spread
from streamer.chunk import Floats

RATE = 250
CAP = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")
GRID, WORD = "ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_", "HI_NEUROTIDE_"  # three letters calibrate
BACKGROUND, P300, VISUAL = 5e-6, 12e-6, 3e-6  # volts
_PAUSE, _FLASH, _REPEATS = 1.6, 0.14, 5


class Speller(Scenario):
    """8 channels at 250 Hz. A block is one letter, in which each row and column flashes five times.

    The truth is what flashed, as `row 2`, and beside it `target` or `other`.
    """

    pipeline = "p300"

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.info = cap_info(CAP, RATE)

    def blocks(self) -> Iterator[tuple[Floats, list[Truth]]]:
        rng = np.random.default_rng(self.seed)
        noise = PinkNoise(len(CAP), RATE, rng)
        mixing = spread(CAP, 0.04, BACKGROUND)
        late, early = P300 * blob(CAP, ["Pz"], 0.06), -VISUAL * blob(CAP, ["Oz"], 0.05)
        onsets = _PAUSE / 2 + _FLASH * np.arange(12 * _REPEATS)
        age = np.arange(round((onsets[-1] + _PAUSE / 2) * RATE))[:, None] / RATE - onsets
        for block, letter in enumerate(itertools.cycle(WORD)):
            row, column = divmod(GRID.index(letter), 6)
            lines = np.concatenate([rng.permutation(12) for _ in range(_REPEATS)])
            hits = np.isin(lines, [row, 6 + column])
            peaks, sizes = (
                rng.normal(0.33, 0.02, len(hits)),
                hits * rng.uniform(0.6, 1.4, len(hits)),
            )
            data = noise.take(len(age)) @ mixing
            data += np.outer(np.exp(-0.5 * ((age - peaks) / 0.05) ** 2) @ sizes, late)
            data += np.outer(np.exp(-0.5 * ((age - 0.17) / 0.025) ** 2) @ (1 + hits), early)
            truth = []
            for at, line, hit in zip(block * len(age) / RATE + onsets, lines, hits, strict=True):
                name = f"{'row' if line < 6 else 'column'} {line % 6 + 1}"
                truth += [Truth(at, 0, name), Truth(at, 0, "target" if hit else "other")]
            yield data, truth


SCENARIO = Speller
