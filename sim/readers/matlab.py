"""A MATLAB file with one matrix of samples."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from sim.readers.contents import Axis, Contents
from streamer.channels.declaration import MOST_CHANNELS, Entry, interpret
from streamer.chunk import Floats
from streamer.errors import NeurotideError, listed

_RATE = re.compile(r"fs|sf|sfreq|srate|fsample|rate|sampl(e|ing)_?(rate|freq(uency)?)", re.I)
_TIME = re.compile(r"t|times?|timestamps?", re.I)


class _Matrix:
    def __init__(self, values: Any) -> None:
        self._values = values

    def read(self, start: int, stop: int) -> Floats:
        return self._values[start:stop].astype(float)


def open_matlab(path: Path, rate: float | None) -> Contents:
    """The longer side of the matrix is time."""
    from scipy.io import loadmat

    try:
        variables = {k: v for k, v in loadmat(path).items() if not k.startswith("__")}
    except NotImplementedError:
        raise NeurotideError(f"{path} is in MATLAB's format 7.3. Save it with -v7.") from None
    numbers = {
        k: v for k, v in variables.items() if isinstance(v, np.ndarray) and v.dtype.kind in "iuf"
    }
    large = [v for k, v in numbers.items() if v.size > 1 and not _TIME.fullmatch(k)]
    if len(large) != 1 or large[0].ndim != 2 or min(large[0].shape) > MOST_CHANNELS:
        raise NeurotideError(
            f"{path} holds {listed(variables, 6) or 'nothing'}, and not one matrix of samples and "
            "channels. Save the matrix by itself, with its rate as `fs`."
        )
    rates = {float(v.item()) for k, v in numbers.items() if v.size == 1 and _RATE.fullmatch(k)}
    rate = rate or (rates.pop() if len(rates) == 1 else None)
    if not (rate and 0 < rate < 1e7):
        raise NeurotideError(f"{path} does not state one sampling rate. Give it with --rate.")
    values = large[0] if large[0].shape[0] >= large[0].shape[1] else large[0].T
    declared = interpret(path.name, "eeg", rate, [Entry()] * values.shape[1])
    return Contents(declared, _Matrix(values), Axis(len(values)))
