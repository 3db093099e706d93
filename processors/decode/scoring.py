"""How a running decoder does on the cued trials."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from processors.epochs.cues import Cue
from streamer.chunk import Floats

if TYPE_CHECKING:
    import xarray as xr


class Scoring:
    """`confusion` is (cued, decided), in trials."""

    def __init__(self, conditions: Sequence[str], rate: float) -> None:
        self._conditions, self._rate = list(conditions), rate
        self.confusion = np.zeros((len(conditions), len(conditions)), np.int64)
        self._trials: list[tuple[Cue, str, Floats, int]] = []

    def score(self, cue: Cue, probability: Floats, decision: int | None) -> None:
        """A `decision` of None is one that the decoder declined to make."""
        if decision is not None:
            self.confusion[cue.condition, decision] += 1
        self._trials.append((cue, "declined" * (decision is None), probability, decision or 0))

    def skip(self, cue: Cue, reason: str) -> None:
        self._trials.append((cue, reason, np.full(len(self._conditions), np.nan), 0))

    def verdict(self) -> str:
        right, cued = self.confusion.diagonal(), self.confusion.sum(axis=1)
        said = f"{right.sum()} of {cued.sum()} cued trials were decoded right."
        if 0 < 1.5 * cued.min() < cued.max():
            said += f" Balanced over the conditions, that is {np.mean(right / cued):.2f}."
        others = len(self._trials) - cued.sum()
        return said + f" {others} more were not scored: see the results' `trials`." * bool(others)

    def dataset(self) -> "xr.Dataset":
        """A row for each cue."""
        import xarray as xr

        names = self._conditions
        trials = sorted(self._trials, key=lambda trial: trial[0])
        texts = {
            "label": [names[cue.condition] for cue, *_ in trials],
            "decision": ["" if reason else names[best] for _, reason, _, best in trials],
            "reason": [reason for _, reason, *_ in trials],
        }
        probability = np.array([p for _, _, p, _ in trials]).reshape(-1, len(names))
        times = np.array([cue.sample for cue, *_ in trials]) / self._rate
        return xr.Dataset(
            {
                "cue_time": ("trial", times, {"units": "s"}),
                **{key: ("trial", np.array(values, dtype=str)) for key, values in texts.items()},
                "probability": (("trial", "condition"), probability),
            },
            {"condition": names},
        )
