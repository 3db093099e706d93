"""What an LSL stream declares about itself, read into a description and written from one."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from streamer.channels import geometry
from streamer.channels.description import Description, Position
from streamer.channels.labels import VOLTAGE_TYPES, tidy_all, type_from_label, type_named
from streamer.channels.units import to_si
from streamer.chunk import Floats
from streamer.errors import NeurotideError, listed

_SI_OF_TYPE = dict.fromkeys(VOLTAGE_TYPES, "V") | {"grad": "T/m"}
_SI_OF_TYPE |= dict.fromkeys(["mag", "meg", "ref_meg"], "T")
MOST_CHANNELS = 4096
UNDERSTOOD = "neurotide"

_CONTROL = re.compile(r"&#(\d|[012]\d|3[01]);|[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_UNSTATED = ("", "unknown", "none", "n/a", "na", "counts", "count", "raw")


class Entry(NamedTuple):
    """What a source says of one channel."""

    label: str = ""
    type: str = ""
    unit: str = ""
    gain: float = 1.0  # from the integers that are sent to the unit
    position: Position | None = None
    bad: bool = False
    certain: bool = False  # the type holds, whatever the label suggests


class Declaration(NamedTuple):
    description: Description
    scales: Floats  # for each channel, from the values sent to SI
    warnings: list[str]
    kind: str  # the stream's own type
    entries: list[Entry]
    assumed: frozenset[str] = frozenset()  # the channels whose unit is a guess


def parse_xml(xml: str) -> ElementTree.Element:
    """Control characters, which senders let through and XML forbids, become spaces."""
    if "<!ENTITY" in xml:
        raise NeurotideError("The stream's description defines XML entities. Remove them.")
    try:
        return ElementTree.fromstring(_CONTROL.sub(" ", xml))
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise NeurotideError(
            f"The stream's description is not valid XML ({error}). Correct it in the sender."
        ) from None


def read_declaration(xml: str) -> Declaration:
    """Read the XML of a stream's full `StreamInfo`, or of its header in an XDF file."""
    root = parse_xml(xml)
    name, count = _text(root, "name"), _number(_text(root, "channel_count"))
    rate = _number(_text(root, "nominal_srate"))
    if count is None or rate is None or not 1 <= count <= MOST_CHANNELS or rate < 0:
        raise NeurotideError(
            f"'{name}' must declare its rate, and 1 to {MOST_CHANNELS} channels. Correct its "
            "sender."
        )
    # A recording of ours holds, beside the sender's own words, what the run made of them.
    understood = root.find(f"desc/{UNDERSTOOD}")
    desc = root.find("desc") if understood is None else understood
    desc = ElementTree.Element("desc") if desc is None else desc
    entries = [_entry(element) for element in desc.findall("channels/channel")[: int(count)]]
    entries += [Entry()] * (int(count) - len(entries))
    if understood is not None:
        entries = [entry._replace(certain=True) for entry in entries]
        rate = _number(_text(understood, "rate")) or rate
    declared = interpret(name, _text(root, "type"), rate, entries)
    if text := _text(desc, "mne_info"):
        description = replace(declared.description, sensors=geometry.from_text(text))
        declared = declared._replace(description=description)
    return declared


def column_names(xml: str, count: int) -> list[str]:
    """The labels of a stream's `count` channels as they were written. Some or all may be empty."""
    try:
        names = [_entry(e).label for e in parse_xml(xml).findall("desc/channels/channel")]
    except NeurotideError:
        names = []
    return [*names, *[""] * count][:count]


def interpret(name: str, kind: str, rate: float, entries: list[Entry]) -> Declaration:
    """Tidy labels, types and SI units, with a warning for each guess."""
    labels = tidy_all(entry.label for entry in entries)
    types, units, scales, assumed = [], [], [], []
    for entry, label in zip(entries, labels, strict=True):
        own, unit, scale, guessed = _unit(_type(entry, kind), entry.unit)
        types.append(own)
        units.append(unit)
        scales.append(scale * (1.0 if own == "stim" else entry.gain))
        assumed += [label] * guessed
    warnings = []
    if unnamed := [label for label, entry in zip(labels, entries, strict=True) if not entry.label]:
        warnings.append(
            f"'{name}' names {len(entries) - len(unnamed)} of its {len(entries)} channels; the "
            f"others are called {listed(unnamed, 3)}. Name them with --labels."
        )
    if assumed:
        warnings.append(
            f"'{name}' gives no unit for {listed(assumed, 4)}: microvolts are assumed for "
            "electrodes, and SI units for MEG. Set it with --unit."
        )
    named = list(zip(labels, entries, strict=True))
    description = Description(
        name,
        rate,
        labels,
        tuple(types),
        tuple(units),
        positions={label: entry.position for label, entry in named if entry.position},
        bads=frozenset(label for label, entry in named if entry.bad),
    )
    return Declaration(description, np.array(scales), warnings, kind, entries, frozenset(assumed))


def declaration_of(description: Description) -> Declaration:
    """A description whose values are in SI already, in the form that corrections apply to."""
    channels = zip(description.labels, description.types, description.units, strict=True)
    entries = [
        Entry(k, kind, unit, 1.0, description.positions.get(k), k in description.bads, True)
        for k, kind, unit in channels
    ]
    return Declaration(description, np.ones(len(description)), [], "", entries)


def to_element(tag: str, description: Description, units: Sequence[str]) -> ElementTree.Element:
    """The channels, as `read_declaration` reads them, with the `units` that are sent."""
    desc = ElementTree.Element(tag)
    channels = ElementTree.SubElement(desc, "channels")
    for label, kind, unit in zip(description.labels, description.types, units, strict=True):
        entry = ElementTree.SubElement(channels, "channel")
        fields = {"label": label, "type": kind.upper(), "unit": unit}
        for key, text in (
            fields | ({"status": "bad"} if label in description.bads else {})
        ).items():
            ElementTree.SubElement(entry, key).text = _CONTROL.sub(" ", text)
        if label in description.positions:
            location = ElementTree.SubElement(entry, "location")
            for axis, metres in zip("XYZ", description.positions[label], strict=True):
                ElementTree.SubElement(location, axis).text = repr(1e3 * metres)
    if description.sensors is not None and (text := geometry.to_text(description.sensors)):
        ElementTree.SubElement(desc, "mne_info").text = text
    return desc


def _append_to(target: Any, element: ElementTree.Element) -> None:
    """Copy an element's children into the `desc()` of a `pylsl.StreamInfo`."""
    for child in element:
        if len(child):
            _append_to(target.append_child(child.tag), child)
        else:
            target.append_child_value(child.tag, child.text or "")


def sending_scales(description: Description) -> Floats:
    """From SI to what we send: electrodes go in microvolts, as other LSL programs expect."""
    pairs = zip(description.types, description.units, strict=True)
    return np.array([1e6 if unit == "V" and kind in VOLTAGE_TYPES else 1.0 for kind, unit in pairs])


def declare(info: Any, description: Description) -> None:
    """Write the channels into a `pylsl.StreamInfo`, for values times `sending_scales`."""
    pairs = zip(sending_scales(description), description.units, strict=True)
    # mne-lsl takes every channel for volts if one has no unit.
    units = [(unit or "none") if scale == 1 else "microvolts" for scale, unit in pairs]
    _append_to(info.desc(), to_element("desc", description, units))


def _entry(element: ElementTree.Element) -> Entry:
    gain = _number(_text(element, "scaling_factor") or _text(element, "conversion"))
    return Entry(
        _text(element, "label") or _text(element, "name"),
        _text(element, "type"),
        _text(element, "unit"),
        gain or 1.0,
        _position(element),
        _text(element, "status") == "bad",
    )


def _text(element: ElementTree.Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _number(text: str) -> float | None:
    try:
        value = float(text.replace(",", "."))  # senders write numbers as their locale does
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _type(entry: Entry, of_stream: str) -> str:
    kind = (type_named(entry.type) or "misc") if entry.type else None
    if kind is not None and (kind != "eeg" or entry.certain):
        return kind
    # Many senders call every column EEG, so a label such as ECG or Trigger knows better.
    return type_from_label(entry.label) or kind or type_named(of_stream or "eeg") or "misc"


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
    return "misc" if expected else kind, "" if declared == "none" else declared, 1.0, False


def _position(entry: ElementTree.Element) -> Position | None:
    """XDF's convention: millimetres to the right, the front and the top."""
    x, y, z = (_number(_text(entry, f"location/{axis}")) for axis in "XYZ")
    if x is None or y is None or z is None or not 10 < math.hypot(x, y, z) < 500:
        return None
    return x / 1e3, y / 1e3, z / 1e3
