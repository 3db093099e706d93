"""The course of a session, and what each of its blocks achieved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


class Block(NamedTuple):
    """`number` counts the training blocks so far. `stop` is infinite for one that never ends."""

    phase: str
    number: int
    stop: float


@dataclass(frozen=True)
class Schedule:
    """From `start`: `baseline`, `train` and `rest` in turn, and `end` after `blocks` trainings."""

    baseline: float
    train: float | None
    rest: float
    blocks: int | None
    start: float = 0.0

    def at(self, time: float) -> Block:
        training = self.start + self.baseline
        since = time - training + 1e-9
        if since < 0:
            return Block("baseline", 0, training)
        if self.train is None:
            return Block("train", 1, math.inf)
        period = self.train + self.rest
        done = int(since // period)
        if self.blocks and since >= self.blocks * period - self.rest:
            return Block("end", self.blocks, math.inf)
        start = training + done * period
        if since - done * period < self.train:
            return Block("train", done + 1, start + self.train)
        return Block("rest", done + 1, start + period)


@dataclass
class Tally:
    """Sums over the frames of one block, of the participant's own signal."""

    block: Block
    start: float
    frames: int = 0
    clean: int = 0
    rewarded: int = 0
    total: float = 0.0

    def add(self, value: float, clean: bool, rewarded: bool) -> None:
        self.frames += 1
        self.rewarded += rewarded
        if clean:
            self.clean += 1
            self.total += value


def table(tallies: list[Tally], unit: str) -> "xr.Dataset":
    """A row for each block."""
    import xarray as xr

    def column(values: list[Any], kind: type, attrs: Mapping[str, str]) -> tuple[Any, ...]:
        return "start", np.array(values, kind), dict(attrs)

    means = [t.total / t.clean if t.clean else math.nan for t in tallies]
    about = {"long_name": "mean of own_value without artefacts"} | ({"units": unit} if unit else {})
    share = {"long_name": "share of the frames"}
    return xr.Dataset(
        {
            "phase": column([t.block.phase for t in tallies], str, {}),
            "block": column([t.block.number for t in tallies], int, {}),
            "mean": column(means, float, about),
            "rewarded": column([t.rewarded / t.frames for t in tallies], float, share),
            "artefact": column([1 - t.clean / t.frames for t in tallies], float, share),
        },
        {"start": column([t.start for t in tallies], float, {"units": "s"})},
    )
