"""The error that users see, and help with wording it."""

import difflib
import logging
from collections.abc import Iterable

log = logging.getLogger("neurotide")


class NeurotideError(Exception):
    """Input that neurotide cannot serve. The message names the cause and the remedy."""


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
