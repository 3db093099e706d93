"""Values and units as people read them."""

import re
from typing import Any

import numpy as np

from streamer.channels.units import usual_unit
from streamer.errors import listed

STABLE = 0.8  # the `stability` from which a component is drawn in full
RIVALS = {  # why an event is no wave
    "unexplained": "no wave explains it",
    "eyes": "the eyes explain it better",
    "static": "no evidence that it moves",
    "pair": "two static sources explain it better",
}


def readable(unit: str) -> tuple[float, str]:
    """The factor to the unit that people read, and its name: `V^2` gives 1e12 and µV²."""
    found = re.fullmatch(r"\(?(V|T|T/m|A m)\)?(\^2|²)?(/Hz| s)?", unit)
    if found is None:
        return 1.0, unit
    factor, name = usual_unit(found[1])
    if found[2]:
        factor, name = factor**2, f"({name})²" if not name.isalpha() else f"{name}²"
    return factor, name + (found[3] or "")


def titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def in_words(values: Any, unit: str) -> str:
    """A few values, in the unit that `readable` gives."""
    factor = readable(unit)[0]

    def word(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, str) or (isinstance(value, int) and factor == 1):
            return str(value)
        return "–" if value != value else f"{factor * value:.4g}"

    return listed(filter(None, map(word, np.ravel(values).tolist())), 8)
