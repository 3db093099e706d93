"""The error that users see, and help with wording it."""

import difflib
import errno
import logging
from collections.abc import Iterable
from pathlib import Path

log = logging.getLogger("neurotide")


class NeurotideError(Exception):
    """Input that neurotide cannot serve. The message names the cause and the remedy."""


class WriteError(NeurotideError):
    """A file of a run takes no more. What it holds can be read, and a live run goes on."""

    def __init__(self, message: str, path: Path) -> None:
        super().__init__(message)
        self.brief = f"{path} is incomplete." if path.exists() else f"{path} was not made."


def no_room(error: OSError) -> bool:
    """Whether a disk is full, or a quota or a limit on the size of files is reached."""
    return error.errno in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `word`, or else lists the choices."""
    known = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), known, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{known[nearest[0]]}'?"
    return f"Choose from: {listed(known.values())}." if known else ""


def listed(names: Iterable[str], most: int = 16) -> str:
    """Names joined by commas, cut short after `most`."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def refuse_to_replace(path: Path | None) -> None:
    if path and path.exists():
        raise NeurotideError(f"{path} exists, and is kept. Choose another name, or remove it.")
