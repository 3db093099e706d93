"""Units as senders spell them, and their factors to SI."""

import re

_PREFIXES = {
    **dict.fromkeys([""], 1.0),
    **dict.fromkeys(["m", "milli"], 1e-3),
    # casefold() maps the micro sign onto the Greek mu.
    **dict.fromkeys(["u", "μ", "micro"], 1e-6),
    **dict.fromkeys(["n", "nano"], 1e-9),
    **dict.fromkeys(["p", "pico"], 1e-12),
    **dict.fromkeys(["f", "femto"], 1e-15),
}
_PER_LENGTH = {"m": 1.0, "cm": 1e2, "mm": 1e3}
_UNIT = re.compile(rf"({'|'.join(_PREFIXES)})[ -]?(v|volts?|t|teslas?)(?:/(m|cm|mm))?")


def to_si(unit: str) -> tuple[float, str] | None:
    """The factor to SI and the SI unit (V, T or T/m), or None for any other unit."""
    match = _UNIT.fullmatch(unit.strip().casefold())
    if match is None:
        return None
    factor, base = _PREFIXES[match[1]], match[2][0].upper()
    if match[3] is None:
        return factor, base
    return (factor * _PER_LENGTH[match[3]], "T/m") if base == "T" else None
