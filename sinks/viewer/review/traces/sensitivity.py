"""How much signal a millimetre of the screen stands for."""

import math

import numpy as np

from sinks.viewer.review.traces.montages import BESIDE, Trace
from sinks.viewer.traces.envelope import quantile
from sinks.viewer.traces.scales import rung_near, rung_value
from streamer.channels.units import usual_unit
from streamer.chunk import Floats

_USUAL = 7e-6  # V/mm, at which scalp EEG is read
_ROOM = 5.0  # how far the signal may be from suiting that
_SWING, _BEAT = 2.0, 5.0  # mm: of a typical trace, and of a heart beat or a blink


class Sensitivity:
    """A round value for each type of channel, chosen on the first page that shows one."""

    def __init__(self, units: dict[str, str]) -> None:
        self._units = units
        self._rungs: dict[str, int] = {}

    def fit(self, traces: list[Trace], values: Floats) -> None:
        kinds = np.array([trace.kind for trace in traces])
        for kind in set(kinds.tolist()) - self._rungs.keys():
            pulses = kind in (*BESIDE, "stim")
            sizes = quantile(np.abs(values[kinds == kind]), 0.999 if pulses else 0.9)
            if (sizes > 0).any():
                ideal = float(np.median(sizes[sizes > 0])) / (_BEAT if pulses else _SWING)
                usual = kind == "eeg" and abs(math.log(ideal / _USUAL)) < math.log(_ROOM)
                self._rungs[kind] = rung_near(_USUAL if usual else ideal)

    def zoom(self, kinds: set[str], steps: int) -> None:
        """Make these types' traces larger by so many steps."""
        for kind in kinds & self._rungs.keys():
            self._rungs[kind] = rung_near(rung_value(self._rungs[kind] - steps))

    def per_mm(self, kind: str) -> float:
        """In SI units."""
        return rung_value(self._rungs[kind]) if kind in self._rungs else _USUAL

    def describe(self, kind: str, millimetres: float = 1.0) -> str:
        factor, unit = usual_unit(self._units[kind])
        return f"{factor * millimetres * self.per_mm(kind):,.10g} {unit}".strip()
