"""From trials to a model, alike for `neurotide train` and for a calibration."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from processors.decode.bandpower import BandPower
from processors.decode.decoder import Band, Decoder
from processors.decode.evoked import Evoked
from processors.decode.model import Model
from processors.decode.own import Estimated, Network, Networked
from processors.decode.tangent import Tangent
from processors.decode.timing import EVOKED, USUAL, Example, Timing
from streamer.channels.description import Description
from streamer.chunk import Floats, Picks
from streamer.errors import NeurotideError, suggest

if TYPE_CHECKING:
    from processors.decode.training import Score

LEAST_TRIALS = 4  # of each condition
METHODS = ("csp", "tangent", "erp")


def sound_channels(whole: Description, channels: str | list[str] | None) -> Picks:
    """The chosen channels, without those that the source marks as bad."""
    picks = whole.select(channels)
    picks = picks[~whole.marked_bad()[picks]]
    if not len(picks):
        raise NeurotideError("Every chosen channel is marked as bad. Choose other `channels`.")
    return picks


def usual_times(method: Any, rate: float, per_cue: bool = False) -> tuple[float, float, float]:
    """The default `window`, `tmin` and `tmax`. A network's own length decides."""
    window, tmin, tmax = EVOKED if per_cue or method == "erp" else USUAL
    if isinstance(method, Network) and method.length:
        window = method.length / rate
        tmax = tmin + window if per_cue else max(tmax, tmin + window)
    return window, tmin, tmax


def decoder_for(
    method: Any, bands: Sequence[Band] | None, signal: Description, timing: Timing, per_cue: bool
) -> Decoder:
    """`method` is a name, a `Network` or an estimator."""
    if isinstance(method, Network):
        (networked := Networked(bands, signal, per_cue)).network = method
        return networked
    if not isinstance(method, str):
        (estimated := Estimated(bands, signal, per_cue)).unfitted = method
        return estimated
    if method not in METHODS:
        raise NeurotideError(f"There is no method '{method}'. {suggest(method, METHODS)}")
    if per_cue and method != "erp":
        raise NeurotideError(f"`{method}` decides on sliding windows. Leave `per_cue` out.")
    if method == "tangent":
        return Tangent(bands, signal, timing.past)
    return (Evoked if method == "erp" else BandPower)(bands, signal)


@dataclass
class Lesson:
    """`events` are the markers of each condition, and `before` the signal steps."""

    decoder: Decoder
    signal: Description
    timing: Timing
    events: dict[str, list[str]]
    before: list[dict[str, Any]]

    def settled(self, examples: Sequence[Example], last: bool) -> list[Example]:
        """Of one recording."""
        settled = self.decoder.settle([example.windows for example in examples], last)
        return [e._replace(windows=own) for e, own in zip(examples, settled, strict=True)]

    def common(self) -> dict[str, Any]:
        """The fields that every model has."""
        signal, timing = self.signal, self.timing
        return {
            "conditions": list(self.events),
            "events": self.events,
            "before": self.before,
            "rate": signal.rate,
            "channels": list(signal.labels),
            "units": list(signal.units),
            "bands": self.decoder.bands,
            "per_cue": self.decoder.per_cue,
            **{key: getattr(timing, key) for key in ("window", "tmin", "tmax")},
            "score": math.nan,
        }

    def model(self, examples: Sequence[Example]) -> Model:
        """With no score, and not calibrated."""
        conditions = np.concatenate([[e.condition] * len(e.windows) for e in examples])
        windows = np.concatenate([example.windows for example in examples])
        shares = np.bincount(conditions) / len(conditions) if self.decoder.per_cue else np.empty(0)
        return self.decoder.learn(windows, conditions, shares=shares.tolist(), **self.common())

    def learn(self, examples: Sequence[Example]) -> tuple[Model, "Score"]:
        from processors.decode.training import held_out  # scikit-learn is slow to import

        score, sharpness, offsets = held_out(examples, self._scorer, self.decoder.per_cue)
        model = self.model(examples)
        model.score, model.sharpness, model.offsets = score.trials, sharpness, offsets
        return model, score

    def _scorer(self, examples: list[Example]) -> Callable[[Floats], Floats]:
        (twin := copy.copy(self.decoder)).use(self.model(examples))
        return twin.scores
