"""What the commands print, and what they refuse."""

import logging
import math
from functools import cache
from typing import TYPE_CHECKING

from streamer.errors import NeurotideError

if TYPE_CHECKING:
    from rich.console import Console


@cache
def console(errors: bool = False, wide: bool = False) -> "Console":
    """Text from files and streams is printed as it is, never as markup."""
    from rich.console import Console

    return Console(
        stderr=errors, width=10_000 if wide else None, markup=False, highlight=False, emoji=False
    )


def say(text: str) -> None:
    console().print(text, soft_wrap=True)


def show_table(header: list[str], rows: list[list[str]]) -> None:
    from rich.table import Table

    table = Table(*header, box=None)
    for row in rows:
        table.add_row(*row)
    console(wide=True).print(table)  # names are there to be copied, so they are never cut to fit


def complain(text: str, kind: str = "error") -> None:
    style = "red" if kind == "error" else "yellow"
    console(errors=True).print(f"{kind}: {text}", style=style, soft_wrap=True)


class Notes(logging.Handler):
    """Shows what the library logs."""

    def __init__(self) -> None:
        super().__init__()
        self._tenths: dict[str, int] = {}
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (share := getattr(record, "progress", None)) is not None:
            self._progress(record.getMessage(), share)
        elif getattr(record, "once", False):
            if (text := self.format(record)) not in self._said:
                self._said.add(text)
                say(text)
        elif record.levelno < logging.WARNING:
            say(self.format(record))
        else:
            complain(self.format(record), record.levelname.lower())

    def _progress(self, task: str, share: float) -> None:
        """A bar for work that a step reports. Whole lines, as another display may be live."""
        tenths = min(10, int(10 * share))
        if tenths != self._tenths.get(task):
            self._tenths[task] = tenths
            say(f"{task} [{'##' * tenths:.<20}] {10 * tenths}%")


def check_positive(**options: float | None) -> None:
    for name, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise NeurotideError(f"--{name} is {value:g}. Give a number above zero.")
