"""What `reward` and `inhibit` say, parsed.

measure   term, or term/term
term      band | variable | band(variable) | abs(variable)
band      a name, or edges in Hz as 8-12
variable  step.name, or step.name[dimension=label, label, ...]
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from streamer.channels.labels import tidy
from streamer.chunk import Picks
from streamer.errors import NeurotideError, listed, suggest
from streamer.result import Schema
from streamer.step import Context

Edges = tuple[float, float]

_NUMBER = r"(\d+\.?\d*|\.\d+)"
_EDGES = re.compile(rf"{_NUMBER}\s*[-–]\s*{_NUMBER}\s*(?:hz)?", re.IGNORECASE)
_VARIABLE = re.compile(r"(\w[\w.-]*)\.(\w+)\s*(?:\[(.*)\])?")
_APPLIED = re.compile(r"([^()\[\]]+)\((.*)\)")
_DIVIDED = re.compile(r"/(?![^\[]*\])")  # but not within a label
_EXAMPLES = '"alpha", "8-12", "theta/beta" or "bands.intensity[band=alpha]"'


@dataclass(frozen=True)
class Selection:
    """Part of an upstream variable: indices along each of its dimensions after `time`."""

    step: str
    variable: str
    indices: dict[str, Picks]


@dataclass(frozen=True)
class Term:
    """The signal, or else `source`; of that the amplitude in `band`, its size, or itself."""

    unit: str
    band: Edges | None = None
    source: Selection | None = None
    absolute: bool = False


@dataclass(frozen=True)
class Parser:
    """`channels` are those that the step names, if it does; `unit` is that of its channels."""

    context: Context
    bands: Mapping[str, Edges]
    channels: tuple[str, ...] | None
    unit: str

    def measure(self, text: str) -> list[Term]:
        """One term, or a numerator and a denominator."""
        parts = [part.strip() for part in _DIVIDED.split(text)]
        if len(parts) > 2 or not all(parts):
            raise NeurotideError(f"'{text}' is not a measure. Write it as {_EXAMPLES}.")
        return [self._term(part) for part in parts]

    def _term(self, text: str) -> Term:
        if self._named(text) or _EDGES.fullmatch(text):
            return Term(self.unit, self._band(text))
        applied = _APPLIED.fullmatch(text)
        outer, inner = (applied[1].strip(), applied[2].strip()) if applied else ("", text)
        if (found := _VARIABLE.fullmatch(inner)) is None:
            if applied or not text.replace("_", "").isalnum():
                raise NeurotideError(f"'{text}' is not a measure. Write it as {_EXAMPLES}.")
            raise self._no_band(text)
        source = self._selection(found[1], found[2], found[3] or "")
        unit = self.context.schema(source.step).variables[source.variable].unit
        absolute = outer.casefold() == "abs"
        return Term(unit, self._band(outer) if outer and not absolute else None, source, absolute)

    def _named(self, text: str) -> Edges | None:
        return {name.casefold(): edges for name, edges in self.bands.items()}.get(text.casefold())

    def _no_band(self, text: str) -> NeurotideError:
        offered = [
            f"{step}.{name}"
            for step, schema in self.context.upstream.items()
            for name in _numeric(schema)
            if text.casefold() in (step.casefold(), name.casefold())
        ]
        hint = f"Did you mean {listed(offered)}?" if offered else suggest(text, self.bands)
        return NeurotideError(f"There is no band '{text}'. {hint}")

    def _band(self, text: str) -> Edges:
        edges = self._named(text)
        if edges is None:
            if (found := _EDGES.fullmatch(text)) is None:
                raise self._no_band(text)
            edges = float(found[1]), float(found[2])
        low, high, rate = *edges, self.context.description.rate
        if not 0 < low < high:
            raise NeurotideError(
                f"Band '{text}' runs from {low:g} to {high:g} Hz. Give the lower edge first, and "
                "above 0."
            )
        if high >= rate / 2:
            raise NeurotideError(
                f"Band '{text}' reaches {high:g} Hz, which is not below the Nyquist frequency "
                f"({rate / 2:g} Hz). Choose a lower band, or a higher sampling rate."
            )
        return low, high

    def _selection(self, step: str, name: str, choices: str) -> Selection:
        schema = self.context.schema(step)
        if name not in _numeric(schema):
            raise NeurotideError(
                f"'{step}' has no numeric variable '{name}' over time. "
                f"{suggest(name, _numeric(schema))}"
            )
        dims = schema.variables[name].dims[1:]
        labels = {dim: list(schema.coords[dim]) for dim in dims}
        chosen: dict[str, list[int]] = {}
        for choice in filter(None, map(str.strip, choices.split(","))):
            dim, index = _locate(choice, labels, f"{step}.{name}")
            chosen.setdefault(dim, []).append(index)
        if self.channels and "channel" in dims and "channel" not in chosen:
            wanted = (f"channel={label}" for label in self.channels)
            chosen["channel"] = [_locate(one, labels, f"{step}.{name}")[1] for one in wanted]
        indices = {dim: np.array(chosen.get(dim, range(len(labels[dim]))), np.intp) for dim in dims}
        return Selection(step, name, indices)


def _numeric(schema: Schema) -> list[str]:
    return [name for name, v in schema.variables.items() if not v.standing and v.dtype != "str"]


def _locate(choice: str, labels: Mapping[str, list[object]], where: str) -> tuple[str, int]:
    """The dimension and the index of `dimension=label`, or of a label that only one of them has."""
    dim, _, label = (part.strip() for part in choice.rpartition("="))
    if not labels:
        raise NeurotideError(f"{where} is a single number. Leave out [{choice}].")
    if dim and dim not in labels:
        raise NeurotideError(f"{where} has no dimension '{dim}'. {suggest(dim, labels)}")
    among = {dim: labels[dim]} if dim else labels
    found = {key: at for key in among if (at := _index(label, among[key])) is not None}
    if len(found) > 1:
        raise NeurotideError(
            f"'{label}' is a label of {' and of '.join(found)} in {where}. Write it as "
            f"{next(iter(found))}={label}."
        )
    if not found:
        known = [str(each) for row in among.values() for each in row]
        raise NeurotideError(f"{where} has no {dim or 'label'} '{label}'. {suggest(label, known)}")
    return found.popitem()


def _index(label: str, labels: list[object]) -> int | None:
    """On a grid of real numbers, such as frequencies, any value within it picks the nearest."""
    grid = np.asarray(labels)
    if grid.dtype.kind == "f":
        try:
            value = float(label)
        except ValueError:
            return None
        distances, slack = np.abs(grid - value), 1e-6 * abs(value)
        return (
            int(distances.argmin()) if grid.min() - slack <= value <= grid.max() + slack else None
        )
    names = [str(each).casefold() for each in labels]
    return next(
        (names.index(k) for k in (label.casefold(), tidy(label).casefold()) if k in names), None
    )
