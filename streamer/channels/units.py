"""Units as senders spell them, their factors to SI, and the units that people read."""

import re

_PREFIXES = {
    "": 1.0,
    **dict.fromkeys(["m", "milli"], 1e-3),
    # casefold() maps the micro sign onto the Greek mu.
    **dict.fromkeys(["u", "μ", "micro"], 1e-6),
    **dict.fromkeys(["n", "nano"], 1e-9),
    **dict.fromkeys(["p", "pico"], 1e-12),
    **dict.fromkeys(["f", "femto"], 1e-15),
}
_PER_LENGTH = {"m": 1.0, "cm": 1e2, "mm": 1e3}
_USUAL = {"V": (1e6, "µV"), "T": (1e15, "fT"), "T/m": (1e13, "fT/cm"), "A m": (1e12, "pA m")}
_NUMBER = r"(?:(\d*\.?\d+(?:e[-+]?\d+)?)\s*\*?\s*)?"
_UNIT = re.compile(rf"{_NUMBER}({'|'.join(_PREFIXES)})[ -]?(v|volts?|t|teslas?)(?:/(m|cm|mm))?")
_UNSTATED = ("", "unknown", "none", "n/a", "na", "counts", "count", "raw")
_OTHER = re.compile(
    r"%.*|percent.*|m?g|[°º].*|deg.*|[cfk]|celsius|kelvin|b?pm|beats.*|[km]?hz|[km]?(ohms?|ω)"
    r"|[muμn]?s|sec.*|min|dps|rad.*|mm ?hg|cm ?h[2₂]?[o0]|m?bar|[hk]?pa|torr|psi|m?l|lpm|db.*"
    r"|lux|lx|[cm]?m|n|px|pixels?|ph|bool.*|bits?|.*siemens|.*mho|.*[/²^].*|[muμ]?v2"
)


def is_unstated(unit: str) -> bool:
    return unit.strip().casefold() in _UNSTATED


def is_other_quantity(unit: str) -> bool:
    """Whether it is a unit that is known, and not of a voltage or a magnetic field."""
    return not (to_si(unit) or is_unstated(unit)) and bool(_OTHER.fullmatch(unit.casefold()))


def to_si(unit: str) -> tuple[float, str] | None:
    """The factor to SI and the SI unit (V, T or T/m), or None for any other unit.

    A number in front, as in `0.1 uV`, is part of the factor.
    """
    match = _UNIT.fullmatch(unit.strip().casefold().replace(",", "."))
    if match is None:
        return None
    factor, base = float(match[1] or 1) * _PREFIXES[match[2]], match[3][0].upper()
    if match[4] is None:
        return factor, base
    return (factor * _PER_LENGTH[match[4]], "T/m") if base == "T" else None


def usual_unit(unit: str) -> tuple[float, str]:
    """The factor from an SI unit to the one that labs use, and its name: (1e6, "µV") for "V"."""
    return _USUAL.get(unit, (1.0, unit))
