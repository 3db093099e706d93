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
        self._trials: list[tuple[Cue, str, Floats]] = []

    def score(self, cue: Cue, probability: Floats) -> None:
        self.confusion[cue.condition, probability.argmax()] += 1
        self._trials.append((cue, "", probability))

    def skip(self, cue: Cue, reason: str) -> None:
        self._trials.append((cue, reason, np.full(len(self._conditions), np.nan)))

    def verdict(self) -> str:
        right, scored = self.confusion.trace(), self.confusion.sum()
        others = len(self._trials) - scored
        rest = f" {others} more were not scored: see the results' `trials`." if others else ""
        return f"{right} of {scored} cued trials were decoded right.{rest}"

    def dataset(self) -> "xr.Dataset":
        """A row for each cue."""
        import xarray as xr

        names = self._conditions
        trials = sorted(self._trials, key=lambda trial: trial[0])
        texts = {
            "label": [names[cue.condition] for cue, _, _ in trials],
            "decision": ["" if reason else names[p.argmax()] for _, reason, p in trials],
            "reason": [reason for _, reason, _ in trials],
        }
        probability = np.array([p for _, _, p in trials]).reshape(-1, len(names))
        times = np.array([cue.sample for cue, _, _ in trials]) / self._rate
        return xr.Dataset(
            {
                "cue_time": ("trial", times, {"units": "s"}),
                **{key: ("trial", np.array(values, dtype=str)) for key, values in texts.items()},
                "probability": (("trial", "condition"), probability),
            },
            {"condition": names},
        )
