"""A matrix of samples among other variables."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sim.readers.arrays.fieldtrip import is_fieldtrip, open_fieldtrip
from sim.readers.arrays.variables import Matrix
from sim.readers.contents import Axis, Contents, Note, check_markers, no_samples
from streamer.channels.declaration import MOST_CHANNELS, interpret
from streamer.channels.entry import Entry
from streamer.errors import NeurotideError, listed, log

_RATE = re.compile(r"f_?s|sf|sr|s_?freq|s_?rate|fsample|rate|sampl(e|ing)_?(rate|freq\w*)", re.I)
_TIME = re.compile(r"t|times?|timestamps?", re.I)
_CODES = re.compile(r"trig(ger)?s?|stim\w*|markers?|events?|labels?|class(es)?|y", re.I)
_NAMES = re.compile(r"(ch(an(nel)?)?|electrode)?_?(names?|labels?)|channels?|clab", re.I)
_SIGNAL = re.compile(r"data|eeg(_?data)?|signals?|x|y|raw|cnt", re.I)


def open_arrays(path: Path, variables: Mapping[str, Any], rate: float | None) -> Contents:
    """The longer side of the matrix is time."""
    if structures := [v for v in (variables, *variables.values()) if is_fieldtrip(v)]:
        if len(structures) > 1:
            raise NeurotideError(f"{path} holds several FieldTrip data sets. Save each by itself.")
        return open_fieldtrip(path, structures[0], rate)
    named = {key: _squeezed(value) for key, value in _flat(variables)}
    numbers = {k: v for k, v in named.items() if v.dtype.kind in "iuf"}
    key = _signal_among(path, numbers, list(named))
    values = numbers.pop(key)
    values = values.reshape(len(values), -1)
    values = values if values.shape[0] >= values.shape[1] else values.T
    count, width = values.shape
    texts = [v for k, v in named.items() if _is(_NAMES, k) and v.dtype.kind == "U"]
    labels = next((v.tolist() for v in texts if v.shape == (width,)), [""] * width)
    lines = {k: v for k, v in numbers.items() if v.shape == (count,) and _is(_CODES, k)}
    lines = {k: v for k, v in lines.items() if not (v % 1).any()}
    entries = [Entry(label.strip()) for label in labels] + [Entry(_last(k), "stim") for k in lines]
    notes = [note for line in lines.values() for note in notes_on(path, line)]
    as_long = [k for k, v in numbers.items() if count in v.shape and not _is(_TIME, k)]
    if left := [k for k in as_long if k not in lines]:
        log.warning("%s: '%s' is the signal. Left out: %s.", path.name, key, listed(left))
    declared = interpret(path.name, "eeg", rate or _rate(path, numbers, count), entries)
    samples = Matrix(values, *(line[:, None] for line in lines.values()))
    return Contents(declared, samples, Axis(count), notes)


def notes_on(path: Path, line: Any) -> list[Note]:
    """Each change to a code other than 0."""
    starts = np.flatnonzero((np.diff(line, prepend=0) != 0) & (line != 0))
    check_markers(path, len(starts))
    return [Note(at, 0, str(int(line[at]))) for at in starts.tolist()]


def _flat(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in variables.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _squeezed(value: Any) -> Any:
    try:
        return np.squeeze(value)
    except ValueError:  # cells of different sizes
        return np.array(None)


def _last(key: str) -> str:
    return key.rpartition(".")[2]


def _is(pattern: re.Pattern[str], key: str) -> bool:
    return bool(pattern.fullmatch(_last(key)))


def _signal_among(path: Path, numbers: Mapping[str, Any], names: list[str]) -> str:
    """The matrix that is by far the largest, or the only one of those that is named like it."""
    sizes = {k: v.size for k, v in numbers.items() if v.size > 1 and not _is(_TIME, k)}
    if not sizes and any(not v.size for v in numbers.values()):
        raise no_samples(path)
    large = [k for k, size in sizes.items() if 2 * size > max(sizes.values())]
    if len(large) > 1:
        large = [k for k in large if _is(_SIGNAL, k)] or [k for k in large if not _is(_CODES, k)]
    if len(large) != 1 or (shape := numbers[large[0]].shape)[2:] or min(*shape, shape[-1]) == 0:
        raise NeurotideError(
            f"{path} holds {listed(names, 6) or 'nothing'}, and not one matrix of samples and "
            "channels. Save the matrix by itself, with its rate as `fs`."
        )
    if len(shape) == 2 and min(shape) > MOST_CHANNELS:
        raise NeurotideError(f"{path} has over {MOST_CHANNELS} channels. Save fewer.")
    return large[0]


def _rate(path: Path, numbers: Mapping[str, Any], count: int) -> float:
    rates = {float(v) for k, v in numbers.items() if v.size == 1 and _is(_RATE, k)}
    for key, times in numbers.items() if not rates else ():
        if _is(_TIME, key) and times.shape == (count,):
            steps = np.diff(times)
            if 0 < steps.mean() < 0.1 and np.ptp(steps) < 0.01 * steps.mean():  # so in seconds
                rates.add(round(1 / float(steps.mean()), 6))
    if len(rates) != 1 or not 0 < min(rates) < np.inf:
        raise NeurotideError(f"{path} does not state one sampling rate. Give it with --rate.")
    return rates.pop()
