"""Where the code is in a sample of a marker stream."""

import math
import re
from collections.abc import Sequence
from typing import Any

from streamer.errors import NeurotideError, log, suggest
from streamer.events.trigger import code_in

JOINED, EACH = "all", "each"  # choices beside the columns themselves
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Za-z][a-z]*")
_ABOUT = re.compile(
    r".*(time|stamp)s?|t|ts|rt|clock|date|onset|offset|duration|latency|index|idx|count|counter"
    r"|sample|frame|trial|block|seq|sequence"
)
_CODE = (  # the surest first
    re.compile(r".*(code|value)s?|val"),
    re.compile(r"(marker|event|trigger|annotation)s?|trig|stim|stimulus"),
    re.compile(r"label|name|description|text|type|id|class|condition"),
)
_HUGE = 1e8  # no code, but Unix time or a clock in microseconds


class Columns:
    """The labels in each sample. `names` are the columns' own, and may be empty.

    `choice` is a column's name or number, `JOINED` or `EACH`. Without one, the names decide, and
    where they do not, the values.
    """

    def __init__(self, stream: str, kind: str, names: Sequence[str], choice: str | None) -> None:
        self._stream, self._names = stream, [name or str(i) for i, name in enumerate(names, 1)]
        self._used = list(range(len(names)))
        self._named, self._each = all(names), False
        self._settled, self._warned = True, False
        if choice is not None:
            self._choose(choice)
        elif kind.casefold() == "annotations" and self._named:  # mne-lsl's, if they are numbers
            self._each, self._settled = True, False
        elif len(names) > 1:
            self._read_names(names)

    @property
    def one_for_each(self) -> bool:
        """Whether each column stands for a label, and is zero where that does not apply."""
        return self._each

    def labels(self, row: Any, stamp: float) -> tuple[str, ...]:
        cells = [_text(value) for value in row]
        if not self._settled:
            self._read_values(cells, stamp, isinstance(row[0], bytes))
        if self._each:
            return tuple(self._names[i] for i in self._used if code_in(cells[i]) != 0)
        if not self._settled and all(code_in(cells[i]) == 0 for i in self._used):
            return ("",) if isinstance(row[0], bytes) else ("0",)
        return (",".join(cells[i] for i in self._used),)

    def doubt(self) -> None:
        """Say, once, that the code could not be told from the rest."""
        if not (self._settled or self._warned):
            self._warned, example = True, self._names[self._used[0]]
            log.warning(
                "It is not clear which column of '%s' holds the code, so %s are joined by commas. "
                "Name the stream as '%s:%s' to choose one.",
                *(self._stream, ", ".join(self._names[i] for i in self._used)),
                *(self._stream, example),
            )

    def _choose(self, choice: str) -> None:
        keys = [name.casefold() for name in self._names]
        if choice.casefold() in keys:
            self._used = [keys.index(choice.casefold())]
        elif choice.isdecimal() and 0 < int(choice) <= len(keys):
            self._used = [int(choice) - 1]
        elif choice in (JOINED, EACH):
            self._each = choice == EACH
        else:
            hint = suggest(choice, [*self._names, JOINED, EACH])
            raise NeurotideError(f"'{self._stream}' has no column '{choice}'. {hint}")

    def _read_names(self, names: Sequence[str]) -> None:
        words = [[word.casefold() for word in _WORDS.findall(name)] for name in names]
        rest = [i for i in self._used if not any(map(_ABOUT.fullmatch, words[i]))] or self._used
        for pattern in _CODE:
            # Not by any word: `stim/left` and `left_stim` are labels.
            found = [i for i in rest if words[i] and pattern.fullmatch(words[i][-1])]
            if len(found) == 1:
                self._used = found
                return
        self._settled = False

    def _read_values(self, cells: list[str], stamp: float, text: bool) -> None:
        if self._each:  # by the stream's type
            self._each, self._settled = not text, True
            if text and len(cells) > 1:
                self._read_names(self._names)
            if self._settled:
                return
        filled = [i for i, cell in enumerate(cells) if code_in(cell) != 0]
        if not filled:
            return
        about = [
            any(_ABOUT.fullmatch(w.casefold()) for w in _WORDS.findall(n)) for n in self._names
        ]
        whole = len(self._used) == len(cells)
        # Labels may well be `trial_start` and `left`. Beside a time, the other column is the code.
        timed = any(re.search("time|stamp|duration|onset$", n, re.I) for n in self._names)
        if self._named and whole and not (text or timed) and len(filled) == 1:
            self._each = self._settled = True
            return
        rest = [i for i in self._used if not (about[i] or _is_time(cells[i], stamp))]
        self._used = rest or self._used
        self._settled = len(self._used) == 1


def _is_time(cell: str, stamp: float) -> bool:
    try:
        number = float(cell)
    except ValueError:
        return False
    near = stamp > 1000 and abs(number - stamp) < 2
    return math.isfinite(number) and (near or abs(number) > _HUGE or not number.is_integer())


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace").replace("\0", " ")
    return str(value).removesuffix(".0")
