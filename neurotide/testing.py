"""A check of the step contract, for the tests of those who write steps."""

import copy
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import mne
import numpy as np
import xarray as xr

from neurotide.pipeline import load
from sim import scenarios
from sim.recording import Recording
from sinks.results.dataset import Collector
from sinks.wire import describe, to_json
from streamer.chunk import Chunk, Gap, Piece
from streamer.engine.core import Engine
from streamer.engine.plan import names_of
from streamer.result import Result, Schema
from streamer.step import AnyStep, SignalStep

__all__ = ["check_step"]

_SIZES = (0, 1, 2, 3, 0, 7, 20, 61, 10**6)


def check_step(
    step: AnyStep | Mapping[str, Any],
    raw: mne.io.BaseRaw | None = None,
    *,
    before: Sequence[AnyStep | Mapping[str, Any]] = (),
    rtol: float = 1e-6,
) -> None:
    """Raise `AssertionError`, naming the fault, unless a step keeps its side of the contract.

    The step must give results that follow its schema, leave its input and its earlier results
    alone, start afresh at each set-up, and give the same numbers for any chunking. The signal has a
    gap and some bad samples.

    Parameters
    ----------
    step
        The object, or its settings with `use`.
    raw
        The signal. By default 20 s of simulated EEG: 32 channels at 250 Hz, with markers.
    before
        Steps that it needs before it.
    rtol
        The rounding that is allowed, as a share of each variable's largest value.
    """
    steps = load([*before, copy.deepcopy(step)])
    if isinstance(steps[-1], SignalStep):
        steps[-1].publish = True
    name = names_of(steps)[-1]
    recording = Recording(scenarios.make("bands", 0).raw(20) if raw is None else raw)
    even = [max(1, round(recording.description.rate / 2))]
    first = _run(steps, name, recording, even)
    assert first.sizes["time"], "The step gave no rows, so nothing was checked. Give another `raw`."
    _compare(first, _run(steps, name, recording, even), rtol, "after a second set-up")
    _compare(first, _run(steps, name, recording, _SIZES), rtol, "in chunks of other sizes")


class _Examiner(Collector):
    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name
        self._given: list[tuple[Result, Result]] = []

    def begin(self, outputs: Mapping[str, Schema], about: Mapping[str, Any]) -> None:
        self._schema = schema = outputs[self._name]
        to_json(describe(schema))
        for key, variable in schema.variables.items():
            lacking = [dim for dim in variable.dims[1:] if dim not in schema.coords]
            assert variable.standing or not lacking, f"'{key}' has no coords for {lacking}."
        super().begin(outputs, about)

    def write(self, name: str, result: Result, stamp: float) -> None:
        if name == self._name:
            _follows(self._schema, result)
            assert (result.time <= stamp + 1.0).all(), (
                "A result's time lies past the newest sample."
            )
            self._given.append((result, copy.deepcopy(result)))
        super().write(name, result, stamp)

    def check_unchanged(self) -> None:
        for result, then in self._given:
            for key, values in result.values.items():
                message = (
                    f"'{key}' was written into after it was given. Give a new array each time."
                )
                np.testing.assert_array_equal(values, then.values[key], message)


def _follows(schema: Schema, result: Result) -> None:
    sizes = {dim: len(labels) for dim, labels in schema.coords.items()} | {"time": len(result.time)}
    unknown = set(result.values) - set(schema.variables)
    assert not unknown, f"A result has {sorted(unknown)}, which the schema has not."
    for key, variable in schema.variables.items():
        if key not in result.values:
            assert variable.standing or not len(result.time), f"A result lacks '{key}'."
            continue
        shape = np.shape(result.values[key])
        fits = len(shape) == len(variable.dims) and all(
            sizes.get(dim, size) == size for dim, size in zip(variable.dims, shape, strict=True)
        )
        assert fits, f"'{key}' has the shape {shape}, which does not fit {variable.dims}."


def _pieces(recording: Recording, sizes: Sequence[int]) -> Iterator[Piece]:
    """With a tenth of a second missing two thirds of the way through, and NaN before that."""
    rate, size = recording.description.rate, itertools.cycle(sizes)
    gap = Gap(2 * recording.length // 3, max(1, round(rate / 10)), "a test")
    for piece in recording.pieces(max(1, round(rate))):
        if not isinstance(piece, Chunk):
            yield piece
            continue
        index = np.arange(piece.start, piece.stop)
        piece.data[(index - recording.length // 2) // 5 == 0, 0] = np.nan
        at = 0
        while at < len(piece):
            if index[at] == gap.start:
                yield gap
            if gap.start <= index[at] < gap.start + gap.lost:
                at += 1
                continue
            stop = min(
                at + next(size), gap.start - piece.start if index[at] < gap.start else len(piece)
            )
            yield piece.rows(at, stop)
            at = stop


def _run(steps: list[AnyStep], name: str, recording: Recording, sizes: Sequence[int]) -> xr.Dataset:
    examiner = _Examiner(name)
    engine = Engine(
        steps, recording.description, [examiner], recording=lambda: _pieces(recording, [10**6])
    )
    for piece in _pieces(recording, sizes):
        before = piece.data.copy() if isinstance(piece, Chunk) else None
        engine.feed(piece)
        if isinstance(piece, Chunk):
            np.testing.assert_array_equal(piece.data, before, "The step wrote into its chunk.")
    engine.finish()
    examiner.check_unchanged()
    return examiner.tree[name].to_dataset()


def _compare(first: xr.Dataset, second: xr.Dataset, rtol: float, how: str) -> None:
    for key, variable in first.variables.items():
        ours, theirs = variable.values, second[key].values
        same = ours.shape == theirs.shape
        if same and ours.dtype.kind == "f":
            scale = np.abs(ours[np.isfinite(ours)]).max(initial=0)
            same = np.allclose(ours, theirs, rtol=0, atol=rtol * scale, equal_nan=True)
        elif same:
            same = np.array_equal(ours, theirs)
        assert same, f"'{key}' comes out differently {how}."
