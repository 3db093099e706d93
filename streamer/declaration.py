"""What an LSL stream declares about itself, read into a description and written from one."""

import math
import re
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from streamer import sensors
from streamer.chunk import Floats
from streamer.description import Description, Position
from streamer.errors import NeurotideError, listed
from streamer.labels import VOLTAGE_TYPES, tidy_all, type_from_label, type_named
from streamer.units import to_si

_SI_OF_TYPE = dict.fromkeys(VOLTAGE_TYPES, "V") | {"grad": "T/m"}
_SI_OF_TYPE |= dict.fromkeys(["mag", "meg", "ref_meg"], "T")
_UNSTATED = ("", "unknown", "none", "n/a", "na", "counts", "count", "raw")


class Declaration(NamedTuple):
    description: Description
    scales: Floats  # for each channel, from the values sent to SI
    warnings: list[str]


def read_declaration(xml: str) -> Declaration:
    """Read the XML of a stream's full `StreamInfo`."""
    try:
        root = ElementTree.fromstring(re.sub(r"&#(\d|[012]\d|3[01]);|[\x00-\x08]", " ", xml))
    except ElementTree.ParseError as error:
        raise NeurotideError(
            f"The stream's description is not valid XML ({error}). Correct it in the sender."
        ) from None
    name, count = _text(root, "name"), int(_text(root, "channel_count"))
    entries = root.findall("desc/channels/channel")[:count]
    warnings = []
    if len(entries) < count:
        warnings.append(
            f"'{name}' describes {len(entries)} of its {count} channels; the others are called "
            f"ch{len(entries) + 1} and so on."
        )
    entries += [ElementTree.Element("channel")] * (count - len(entries))
    spellings = [_text(entry, "label") or _text(entry, "name") for entry in entries]
    labels = tidy_all(spellings)

    types, units, scales, assumed = [], [], [], []
    for entry, spelling, label in zip(entries, spellings, labels, strict=True):
        kind = _type(_text(entry, "type"), spelling, _text(root, "type"))
        kind, unit, scale, guessed = _unit(kind, _text(entry, "unit"))
        types.append(kind)
        units.append(unit)
        scales.append(scale * (1.0 if kind == "stim" else _gain(entry)))
        assumed += [label] * guessed
    if assumed:
        warnings.append(
            f"'{name}' gives no unit for {listed(assumed, 4)}: microvolts are assumed for "
            "electrodes, and SI units for MEG."
        )
    description = Description(
        name,
        float(_text(root, "nominal_srate")),
        labels,
        tuple(types),
        tuple(units),
        positions={k: xyz for k, e in zip(labels, entries, strict=True) if (xyz := _position(e))},
        bads=frozenset(
            k for k, e in zip(labels, entries, strict=True) if _text(e, "status") == "bad"
        ),
        sensors=sensors.from_text(text) if (text := _text(root, "desc/mne_info")) else None,
    )
    return Declaration(description, np.array(scales), warnings)


def declare(info: Any, description: Description) -> Floats:
    """Write the channels into a `pylsl.StreamInfo`. Gives the factors from SI to what is sent."""
    channels = info.desc().append_child("channels")
    scales = []
    for label, kind, unit in zip(
        description.labels, description.types, description.units, strict=True
    ):
        in_microvolts = unit == "V" and kind in VOLTAGE_TYPES  # as other LSL programs expect
        scales.append(1e6 if in_microvolts else 1.0)
        entry = channels.append_child("channel")
        entry.append_child_value("label", label)
        entry.append_child_value("type", kind.upper())
        entry.append_child_value("unit", "microvolts" if in_microvolts else unit)
        if label in description.bads:
            entry.append_child_value("status", "bad")
        if label in description.positions:
            location = entry.append_child("location")
            for axis, metres in zip("XYZ", description.positions[label], strict=True):
                location.append_child_value(axis, repr(1e3 * metres))
    if description.sensors is not None and (text := sensors.to_text(description.sensors)):
        info.desc().append_child_value("mne_info", text)
    return np.array(scales)


def _text(element: ElementTree.Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _type(declared: str, label: str, of_stream: str) -> str:
    kind = type_named(declared) or "misc" if declared else None
    if kind not in (None, "eeg"):
        return str(kind)
    # Many senders call every column EEG, so a label such as ECG or Trigger knows better.
    return type_from_label(label) or kind or type_named(of_stream or "eeg") or "misc"


def _unit(kind: str, declared: str) -> tuple[str, str, float, bool]:
    """The type as the unit confirms it, the SI unit, the factor, and whether that is a guess."""
    if kind == "stim":
        return kind, "", 1.0, False
    expected = _SI_OF_TYPE.get(kind)
    if known := to_si(declared):
        factor, unit = known
        if kind == "meg":
            kind = {"T": "mag", "T/m": "grad"}.get(unit, "misc")
        return kind, unit, factor, False
    if expected and re.fullmatch(r"-?\d\d?", declared):  # mne-lsl sends a power of ten
        return kind, expected, 10.0 ** int(declared), False
    if expected and declared.casefold() in _UNSTATED:
        return kind, expected, 1e-6 if expected == "V" else 1.0, True
    return "misc" if expected else kind, declared, 1.0, False


def _gain(entry: ElementTree.Element) -> float:
    """What integer samples must be multiplied by to be in the declared unit."""
    return _number(_text(entry, "scaling_factor") or _text(entry, "conversion")) or 1.0


def _position(entry: ElementTree.Element) -> Position | None:
    """XDF's convention: millimetres to the right, the front and the top."""
    x, y, z = (_number(_text(entry, f"location/{axis}")) for axis in "XYZ")
    if x is None or y is None or z is None or not 10 < math.hypot(x, y, z) < 500:
        return None
    return x / 1e3, y / 1e3, z / 1e3
