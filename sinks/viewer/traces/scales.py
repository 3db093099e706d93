"""How much signal the distance between two traces stands for."""

import math

import numpy as np

from sinks.viewer.channels import Channels
from sinks.viewer.traces.envelope import quantile
from streamer.channels.units import usual_unit
from streamer.result import Array

_LADDER = (1, 1.5, 2, 3, 5, 7)
_ROOM = 3.5  # row distance over a typical channel's excursion
_SLACK = 1.6  # how far the ideal scale may stray before the shown one follows
_WILD = 15.0  # times the excursion of its type's typical channel
_RUNGS = (-120, 108)


class Scales:
    """A round scale for each type of channel.

    Attributes
    ----------
    automatic
        Whether the scales follow the signal.
    wild
        (channel,): far larger than the others of its type.
    """

    def __init__(self, channels: Channels) -> None:
        kinds = list(zip(channels.types, channels.units, strict=True))
        self.automatic = True
        self.wild = np.zeros(len(kinds), bool)
        self._kinds = list(dict.fromkeys(kinds))
        self._kind = np.array([self._kinds.index(kind) for kind in kinds])
        self._rungs: list[int | None] = [None] * len(self._kinds)

    def spacing(self) -> Array:
        """(channel,): SI units from one row to the next."""
        return np.array([rung_value(rung or 0) for rung in self._rungs], np.float32)[self._kind]

    def fit(self, picks: Array, traces: Array) -> None:
        """Follow the levelled `traces` (pick, point) of these channels."""
        sizes = quantile(np.abs(traces), 0.9)
        # A trigger line is flat but for its pulses.
        sizes = np.where(sizes > 0, sizes, quantile(np.abs(traces), 1.0))
        for kind, rung in enumerate(self._rungs):
            own = self._kind[picks] == kind
            alive = np.sort(sizes[own & (sizes > 0)])
            if len(alive):
                typical = float(alive[(len(alive) - 1) // 2])
                self.wild[picks[own]] = sizes[own] > _WILD * typical
                ideal = _ROOM * typical
                if rung is None or (
                    self.automatic and not 1 / _SLACK < ideal / rung_value(rung) < _SLACK
                ):
                    self._rungs[kind] = rung_near(ideal)

    def zoom(self, steps: int) -> None:
        """Make the traces larger by so many rungs, and keep them so."""
        self.automatic = False
        self._rungs = [rung if rung is None else _within(rung - steps) for rung in self._rungs]

    def describe(self, picks: Array) -> str:
        """The scales of these channels, as `50 µV (eeg), 500 fT (mag)`."""
        parts = []
        for kind in np.unique(self._kind[picks]).tolist():
            if (rung := self._rungs[kind]) is not None:
                name, si = self._kinds[kind]
                factor, unit = usual_unit(si)
                size = f"{factor * rung_value(rung):g} {unit}".strip()
                parts.append(f"{size} ({name})" if len(self._kinds) > 1 else size)
        return ", ".join(parts)


def rung_near(value: float) -> int:
    """The place on the ladder of round values."""
    return _within(round(len(_LADDER) * math.log10(value)))


def rung_value(rung: int) -> float:
    power, place = divmod(rung, len(_LADDER))
    return _LADDER[place] * 10.0**power


def _within(rung: int) -> int:
    return min(max(rung, _RUNGS[0]), _RUNGS[1])
