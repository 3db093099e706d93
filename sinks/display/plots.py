"""Which plots a variable gets, and the values that each draws."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from sinks.display.means import drawable, mean_of, ratio
from sinks.display.words import readable, titled
from streamer.channels.positions import place
from streamer.chunk import Floats
from streamer.result import Array, Schema, Variable

FEW = 8  # as many lines or maps as there are colours
FEWEST_SENSORS = 8  # that make a map
TRUTHS = [(0.0, "no"), (1.0, "yes")]  # the ticks of a Boolean variable
_MOST_CELLS = 512  # along a side of an image, or of bars
OWN_UNIT = re.compile(r"^(see channel_units|channel unit)\b")


@dataclass(frozen=True)
class Axis:
    """A dimension. `values` are its coordinates if it is a scale, such as frequency."""

    name: str
    labels: list[str]
    unit: str = ""
    values: Floats | None = None

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def title(self) -> str:
        return titled(self.name, self.unit)

    def label(self, index: int) -> str:
        return f"{self.labels[index]} {self.unit}".strip()

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """Labels by index: round numbers on an even scale, else those of every so many."""
        values = self.values
        if values is not None:
            most = min(most, FEW)
            if len(self) > most and np.allclose(np.diff(values), values[1] - values[0], 1e-3, 0):
                least = (values[-1] - values[0]) / most
                steps = np.array([1, 2, 5, 10]) * 10.0 ** math.floor(math.log10(least))
                step = steps[steps >= least][0]
                marks = step * np.arange(math.ceil(values[0] / step), values[-1] // step + 1)
                return [((m - values[0]) / (values[1] - values[0]), f"{m:g}") for m in marks]
        return [(i, self.labels[i]) for i in range(0, len(self), -(-len(self) // most))]


class Plot(NamedTuple):
    """A picture of a variable, which keeps `axes`. The others are averaged, or chosen from.

    One that is not `over_time` shows one row, or a mean of rows.

    ====== ================== ============================
    kind   `axes`, over time  `axes` otherwise
    ====== ================== ============================
    lines  (), or (line,)     (x,), or (x, line)
    image  (y,)               (x, y)
    maps                      (channel,), or (channel, map)
    bars                      (x,)
    ====== ================== ============================
    """

    kind: Literal["lines", "image", "maps", "bars"]
    axes: tuple[int, ...]
    over_time: bool = False


class Display:
    """A variable of numbers, at the channels of one type: types differ in unit and in place.

    Attributes
    ----------
    axes
        Its dimensions, without the rows.
    channel, positions
        Which axis holds channels, if any, and their (channel, xyz) or NaN.
    kind
        The channels' type, if the variable has several.
    truth
        Whether it is Boolean, so that a mean is a share.
    """

    def __init__(
        self,
        name: str,
        variable: Variable,
        axes: list[Axis],
        running: bool,
        sensors: "_Sensors | None" = None,
    ) -> None:
        self.name, self.axes, self._sensors = name, axes, sensors
        self.channel: int | None = sensors.axis if sensors else None
        self.kind = sensors.kind if sensors else ""
        self.positions = sensors.positions if sensors else np.empty((0, 3))
        self._factor, self.unit = readable(variable.unit)
        self.truth, self._complex = variable.dtype == "bool", variable.dtype.startswith("complex")
        wide = [i for i, axis in enumerate(axes) if len(axis) > 1]
        # Power falls steeply with frequency, so one linear scale cannot show it.
        self._steep = "²" in self.unit and any(i != self.channel for i in wide)
        self.plots = (self._over_time(wide) if running else []) + self._at_once(wide)

    def _over_time(self, wide: list[int]) -> list[Plot]:
        line = Plot("lines", (), over_time=True)
        if not wide:
            return [line]
        across = ([i for i in wide if i != self.channel] or wide)[-1]
        if len(self.axes[across]) <= FEW:
            return [Plot("lines", (across,), over_time=True)]
        image = Plot("image", (across,), over_time=True)
        return [line, image] if wide == [self.channel] else [image]

    def _at_once(self, wide: list[int]) -> list[Plot]:
        if not wide:
            return []
        others = [i for i in wide if i != self.channel]
        placed = np.isfinite(self.positions[:, 0]).sum() >= FEWEST_SENSORS
        if placed and self.channel is not None and all(len(self.axes[i]) <= FEW for i in others):
            return [Plot("maps", (self.channel, *others[-1:]))]
        # The longest dimensions say most, and a scale reads best from left to right.
        kept = sorted(sorted(wide, key=lambda i: len(self.axes[i]))[-2:], reverse=True)
        x, *y = sorted(kept, key=lambda i: self.axes[i].values is None)
        if self.axes[x].values is not None and all(len(self.axes[i]) <= FEW for i in y):
            return [Plot("lines", (x, *y))]
        if not y:
            return [Plot("bars", (x,))]
        curve = self.axes[x].values is not None and y == [self.channel]
        return [Plot("lines", (x,))] * curve + [Plot("image", (x, *y))]

    def reduce(self, rows: Array, plot: Plot, chosen: Mapping[int, int] | None = None) -> Floats:
        """(row, *plot.axes) in `unit`, from the variable's rows and an index along some axes."""
        index = {i: at for i, at in (chosen or {}).items() if i not in plot.axes}
        if self._sensors and len(self._sensors.picks) < rows.shape[1 + self._sensors.axis]:
            rows = rows.take(self._sensors.picks, 1 + self._sensors.axis)
        cut = [slice(index[i], index[i] + 1) if i in index else slice(None) for i in self._all]
        rows = drawable(rows[:, *cut])
        others = [1 + i for i in self._all if i not in plot.axes]
        rows = rows.transpose(0, *(1 + i for i in plot.axes), *others)
        rows = mean_of(rows, tuple(range(1 + len(plot.axes), rows.ndim)))
        for position, i in enumerate(plot.axes, start=1):
            if (size := self._pooled(plot, i)) > 1:
                starts, finite = np.arange(0, len(self.axes[i]), size), np.isfinite(rows)
                sums = np.add.reduceat(np.where(finite, rows, 0), starts, position)
                rows = ratio(sums, np.add.reduceat(finite, starts, position, float))
        return self._factor * rows

    def reduction(self, plot: Plot, chosen: Mapping[int, int] | None = None) -> list[str]:
        """What `reduce` does, in a phrase for each axis."""
        said = [f"{self.kind} channels"] if self.kind else []
        said += ["magnitude"] * self._complex
        for i, axis in enumerate(self.axes):
            if i in plot.axes:
                if (size := self._pooled(plot, i)) > 1:
                    said.append(f"means of {size} along {axis.name}")
            elif len(axis) == 1 or i in (chosen or {}):
                said.append(f"{axis.name} {axis.label((chosen or {}).get(i, 0))}")
            else:
                said.append(f"mean over {axis.name} ({len(axis):,})")
        return said

    def scaled(self, values: Floats) -> tuple[Floats, str]:
        """Reduced values as they are drawn, and their unit."""
        if not self._steep or (values < 0).any() or not (values > 0).any():
            return values, self.unit
        return 10 * np.log10(np.where(values > 0, values, np.nan)), f"dB re 1 {self.unit}"

    @property
    def _all(self) -> range:
        return range(len(self.axes))

    def _pooled(self, plot: Plot, axis: int) -> int:
        return -(-len(self.axes[axis]) // _MOST_CELLS) if plot.kind in ("image", "bars") else 1


class _Sensors(NamedTuple):
    axis: int
    kind: str
    picks: Array
    positions: Floats


def displays(
    name: str, schema: Schema, signal: Schema, shape: Sequence[int] | None = None
) -> list[Display]:
    """One for each type of channel, the most numerous first. None for text, or with no values.

    `signal` tells of the channels what `schema` does not. A standing variable needs its `shape`.
    """
    variable = schema.variables[name]
    dims = variable.dims if shape is not None else variable.dims[1:]
    sizes = [len(schema.coords[dim]) for dim in dims] if shape is None else shape
    if variable.dtype == "str" or not all(sizes):
        return []
    axes = [_axis(dim, size, schema) for dim, size in zip(dims, sizes, strict=True)]
    known = _channels(signal) | _channels(schema)
    found = (i for i, a in enumerate(axes) if a.name == "channel" or set(a.labels) <= known.keys())
    at = next((i for i in found if axes[i].values is None), None)
    if at is None:
        return [Display(name, variable, axes, shape is None)]
    labels = axes[at].labels
    sites = signal.attrs.get("channel_positions", {}) | schema.attrs.get("channel_positions", {})
    kinds = [known.get(label, ("other", "")) for label in labels]
    made = []
    for kind in sorted(dict.fromkeys(kinds), key=kinds.count, reverse=True):
        picks = np.flatnonzero([other == kind for other in kinds])
        own = Axis(axes[at].name, [labels[i] for i in picks])
        told = kind[0] if len(own) < len(labels) else ""
        sensors = _Sensors(at, told, picks, place(own.labels, sites))
        unit = variable.unit
        if match := OWN_UNIT.match(unit):
            rest = unit[match.end() :]
            unit = (f"({kind[1]}){rest}" if rest else kind[1]) if kind[1] else ""
        kept = [*axes[:at], own, *axes[at + 1 :]]
        made.append(Display(name, replace(variable, unit=unit), kept, shape is None, sensors))
    return made


def _axis(dim: str, size: int, schema: Schema) -> Axis:
    coords, unit = np.asarray(schema.coords.get(dim, ())), schema.units.get(dim, "")
    if coords.shape != (size,):
        coords = np.arange(size)
    labels = [f"{c:.4g}" if isinstance(c, float) else str(c) for c in coords.tolist()]
    rising = coords.dtype.kind in "fiu" and size > 1 and (np.diff(coords.astype(float)) > 0).all()
    scale = rising and np.isfinite(coords).all() and (size > FEW or unit)
    return Axis(dim, labels, unit, coords.astype(float) if scale else None)


def _channels(schema: Schema) -> dict[str, tuple[str, str]]:
    """The type and the unit of each label."""
    facts = zip(*(schema.attrs.get(f"channel_{k}", ()) for k in ("types", "units")), strict=False)
    return dict(zip(map(str, schema.coords.get("channel", ())), facts, strict=False))


def colour_range(values: Floats, unit: str) -> tuple[float, float, bool]:
    """The ends of a colour scale, which a few wild values do not set, and whether it is signed."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0, 1.0, False
    low, high = np.percentile(finite, [1, 99], method="nearest")
    if low == high:
        low, high = finite.min(), finite.max()
    if low < 0 < high and not unit.startswith("dB"):
        return -max(-low, high), max(-low, high), True
    margin = (abs(low) / 2 or 1.0) if low == high else 0.0
    return low - margin, high + margin, False
