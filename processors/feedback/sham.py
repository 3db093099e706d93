"""Feedback that was someone else's, or from another day."""

from collections import Counter
from typing import TYPE_CHECKING, Any

from streamer.errors import NeurotideError

if TYPE_CHECKING:
    import xarray as xr

SHOWN = ("value", "threshold", "level", "rewarded", "inhibited", "cause")


class Sham:
    """Plays each phase of an earlier session in the same phase of this one, in a loop if short."""

    def __init__(self, earlier: "xr.Dataset", path: str, frame_rate: float) -> None:
        phases, columns = earlier["phase"].values, {key: earlier[key].values for key in SHOWN}
        self._phases = {
            str(phase): {key: values[phases == phase] for key, values in columns.items()}
            for phase in set(phases)
        }
        if "train" not in self._phases or not self._phases["train"]["rewarded"].any():
            raise NeurotideError(
                f"`sham` has nothing to show, because {path} holds no reward. Choose a session "
                "that goes on well past the baseline."
            )
        self._pace = float(earlier.attrs["rate"]) / frame_rate
        self._played: Counter[str] = Counter()

    def next(self, phase: str) -> dict[str, Any]:
        """What the earlier participant saw at this point."""
        columns = self._phases.get(phase, self._phases["train"])
        row = int(self._played[phase] * self._pace) % len(columns["value"])
        self._played[phase] += 1
        return {key: values[row] for key, values in columns.items()}
