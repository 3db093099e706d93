"""Gathering trials to learn from, alike for `neurotide train` and for a calibration."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from processors.decode.bandpower import BandPower
from processors.decode.model import Model
from processors.epochs.trials import span
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Picks
from streamer.errors import NeurotideError

if TYPE_CHECKING:
    from processors.decode.training import Example

WINDOW, TMIN, TMAX = 2.0, 0.5, 4.0  # seconds
_STEP = 0.25  # of a window, from one to the next within a trial


class Timing:
    """A decision's window, and the part of a trial in which windows are laid. In seconds."""

    def __init__(self, window: float, tmin: float, tmax: float, rate: float) -> None:
        self.window, self.tmin, self.tmax = window, tmin, tmax
        self.lags = span(tmin, tmax, rate)
        self.length = round(min(window * rate, len(self.lags) + 1))
        if not 8 <= self.length <= len(self.lags):
            raise NeurotideError(
                f"`window` is {window:g} s. It must hold 8 samples, and fit between `tmin` and "
                f"`tmax` ({tmin:g} to {tmax:g} s). Change one of the three."
            )

    def windows(self, trial: Chunk) -> list[Floats]:
        """Evenly spread, from the start of the trial to its end."""
        room = len(trial) - self.length
        starts = np.linspace(0, room, 1 + round(room / (_STEP * self.length))).astype(int)
        return [trial.data[start : start + self.length] for start in starts]

    def example(self, decoder: BandPower, trial: Chunk, condition: int, file: int = 0) -> "Example":
        from processors.decode.training import Example

        windows = np.array([decoder.thin(window) for window in self.windows(trial)])
        return Example(windows, condition, trial.start, trial.stop, file)


def sound_channels(whole: Description, channels: str | list[str] | None) -> Picks:
    """The chosen channels, without those that the source marks as bad."""
    picks = whole.select(channels)
    picks = picks[~whole.marked_bad()[picks]]
    if not len(picks):
        raise NeurotideError("Every chosen channel is marked as bad. Choose other `channels`.")
    return picks


def learn(
    examples: Sequence["Example"],
    conditions: list[str],
    signal: Description,
    bands: list[tuple[float, float]],
    timing: Timing,
    score: float,
) -> Model:
    from processors.decode.training import fit, numbers

    return Model(
        conditions=conditions,
        rate=signal.rate,
        channels=list(signal.labels),
        units=list(signal.units),
        bands=bands,
        window=timing.window,
        tmin=timing.tmin,
        tmax=timing.tmax,
        score=score,
        **{name: array.tolist() for name, array in numbers(fit(examples)).items()},
    )
