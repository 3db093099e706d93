"""Which pairs are computed, what they are called, and which of them give their whole surface."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from processors.fns.kernels import Indices
from streamer.channels.description import Description
from streamer.errors import NeurotideError

Pair = tuple[str, str] | str  # a lone name is let in, to be refused in better words
Names = Sequence[Pair]

_HANDFUL = 3
_USUAL = (("C3", "C4"), ("O1", "O2"), ("F3", "F4"))


class Pairs(NamedTuple):
    """`members` (pair, 2) counts in `picks`, the columns of the stream. `kept` counts in pairs."""

    picks: Indices
    members: Indices
    labels: list[str]
    kept: list[int]


def label(first: str, second: str) -> str:
    """`C3-C4`; but `Fp1-F7/F7-T7` where a name has a hyphen of its own."""
    return ("/" if "-" in first + second else "-").join((first, second))


def choose(
    stream: Description, channels: str | list[str] | None, pairs: str | Names, shown: Names | None
) -> Pairs:
    """Resolve the settings `channels`, `pairs` and `surfaces`."""
    if isinstance(pairs, str):
        picks = stream.select(channels).tolist()
        if len(picks) < 2:
            raise NeurotideError(
                f"A pair needs two channels, and there is only '{stream.labels[picks[0]]}'. Add "
                "one to `channels`."
            )
        columns = [(first, second) for at, first in enumerate(picks) for second in picks[at + 1 :]]
    else:
        columns = _columns(stream, pairs, "pairs")
        if not columns:
            raise NeurotideError('`pairs` is empty. Give [["C3", "C4"], ...] or "all".')
        picks = [] if channels is None else stream.select(channels).tolist()
        picks = list(dict.fromkeys([*picks, *(column for pair in columns for column in pair)]))

    numbers = {pair: number for number, pair in enumerate(columns)}
    if shown is not None:
        kept = [_number(stream, numbers, pair) for pair in _columns(stream, shown, "surfaces")]
    elif isinstance(pairs, str):
        kept = _handful(stream, numbers)
    else:
        kept = list(range(len(columns)))
    places = np.zeros(len(stream), dtype=np.int64)
    places[picks] = np.arange(len(picks))
    labels = [label(stream.labels[first], stream.labels[second]) for first, second in columns]
    return Pairs(np.array(picks, dtype=np.int64), places[np.array(columns)], labels, kept)


def _columns(stream: Description, names: Names, setting: str) -> list[tuple[int, int]]:
    columns: dict[tuple[int, int], None] = {}
    for entry in names:
        if isinstance(entry, str):
            raise NeurotideError(
                f"`{setting}` holds '{entry}' where a pair should be. Give each pair brackets of "
                f'its own: {setting} = [["C3", "C4"]].'
            )
        first, second = entry
        pair = (stream.index(first), stream.index(second))
        if pair in columns:
            raise NeurotideError(f"`{setting}` holds {label(first, second)} twice. Keep one.")
        columns[pair] = None
    return list(columns)


def _number(stream: Description, numbers: dict[tuple[int, int], int], pair: tuple[int, int]) -> int:
    if pair in numbers:
        return numbers[pair]
    first, second = (stream.labels[column] for column in pair)
    remedy = (
        f'Write it ["{second}", "{first}"]; the other order is its mirror image in θ.'
        if pair[::-1] in numbers
        else "Add it to `pairs`, or its channels to `channels`."
    )
    raise NeurotideError(f"`surfaces` holds {label(first, second)}, which is not a pair. {remedy}")


def _handful(stream: Description, numbers: dict[tuple[int, int], int]) -> list[int]:
    """The usual left–right pairs where the cap has them, and else pairs from all over the list."""
    columns = {name: column for column, name in enumerate(stream.labels)}
    usual = [(columns.get(left, -1), columns.get(right, -1)) for left, right in _USUAL]
    found = [
        numbers[pair] for either in usual for pair in (either, either[::-1]) if pair in numbers
    ]
    others = np.linspace(0, len(numbers) - 1, _HANDFUL).astype(int).tolist()
    return list(dict.fromkeys(found + others))[:_HANDFUL]
