"""Which variables go to an output, named as `step` or `step.variable`."""

import itertools
import math
from collections.abc import Mapping, Sequence

from streamer.errors import NeurotideError, suggest
from streamer.result import Schema
from streamer.sink import stored


def select(outputs: Mapping[str, Schema], asked: Sequence[str], flag: str) -> list[tuple[str, str]]:
    """Pairs of output and variable. Only variables with rows can be sent on."""
    offered = {
        f"{name}.{key}": (name, key)
        for name, schema in stored(outputs).items()
        for key, variable in schema.variables.items()
        if not variable.standing
    }
    chosen = []
    for word in asked:
        found = [pair for full, pair in offered.items() if word in (full, pair[0])]
        if not found:
            raise NeurotideError(
                f"{flag} names '{word}', which is no result. {suggest(word, offered)}"
            )
        chosen += found
    return list(dict.fromkeys(chosen))


def column_names(schema: Schema, key: str) -> list[str]:
    """A name for each value of a row, in row-major order: `Oz/alpha`."""
    axes = [schema.coords[dim] for dim in schema.variables[key].dims[1:]]
    return ["/".join(map(str, labels)) or key for labels in itertools.product(*axes)]


def width(schema: Schema, key: str) -> int:
    """How many values a row has."""
    return math.prod(len(schema.coords[dim]) for dim in schema.variables[key].dims[1:])
