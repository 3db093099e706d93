"""Where a decoder's windows lie in a trial."""

import math
from typing import NamedTuple

import numpy as np

from processors.decode.decoder import Decoder
from processors.epochs.cues import Cue
from processors.epochs.trials import span
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError
from streamer.step import MARKER_PATIENCE

USUAL, EVOKED = (2.0, 0.5, 4.0), (0.8, 0.0, 0.8)  # window, tmin and tmax, in seconds
_STEP = 0.25  # of a window, from one to the next within a trial


class Example(NamedTuple):
    """A trial to learn from. It spans the samples `start` to `stop` of one recording."""

    windows: Floats
    condition: int
    start: int
    stop: int
    recording: int = 0


class Timing:
    """A decision's window, and the part of a trial in which windows are laid. In seconds.

    With `per_cue` there is one window, from `tmin` up to `tmax`.
    """

    def __init__(self, window: float, tmin: float, tmax: float, rate: float, per_cue: bool) -> None:
        self.lags = span(tmin, tmax, rate)
        if per_cue:
            self.lags = self.lags[:-1]
            window = len(self.lags) / rate
        self.window, self.tmin, self.tmax = window, tmin, tmax
        self.length = round(min(window * rate, len(self.lags) + 1))
        self._patience = math.ceil(MARKER_PATIENCE * rate)
        self.past = max(tmax, 0) - min(tmin, 0) + 2 * MARKER_PATIENCE
        if not 8 <= self.length <= len(self.lags):
            raise NeurotideError(
                f"`window` is {window:g} s. It must hold 8 samples, and fit between `tmin` and "
                f"`tmax` ({tmin:g} to {tmax:g} s). Change one of the three."
            )

    def windows(self, trial: Chunk) -> list[Chunk]:
        """Evenly spread, from the start of the trial to its end."""
        room = len(trial) - self.length
        starts = np.linspace(0, room, 1 + round(room / (_STEP * self.length))).astype(int)
        return [trial.rows(start, start + self.length) for start in starts.tolist()]

    def example(self, decoder: Decoder, trial: Chunk, condition: int, file: int = 0) -> Example:
        windows = np.array([decoder.thin(window.data) for window in self.windows(trial)])
        return Example(windows, condition, trial.start, trial.stop, file)

    def due(self, cue: Cue, trial: Chunk) -> int:
        """When a trial may be learnt from: it has ended, and its marker can no longer be late.

        So nothing that is learnt depends on when the markers arrived.
        """
        return max(trial.stop, cue.sample + self._patience)
