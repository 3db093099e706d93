"""What an LSL stream declares about itself, read into a description and written from one."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from streamer.channels import geometry
from streamer.channels.decision import decide, doubts, values_may_tell
from streamer.channels.description import Description, Position
from streamer.channels.entry import Decision, Entry
from streamer.channels.labels import VOLTAGE_TYPES, tidy_all
from streamer.channels.values import likenesses
from streamer.chunk import Floats
from streamer.errors import NeurotideError, listed

MOST_CHANNELS = 4096
MOST_RATE = 200_000.0  # Hz
UNDERSTOOD = "neurotide"
_TYPED_BY = "typed_by"  # in the streams that we send, whose types are settled

_CONTROL = re.compile(r"&#(\d|[012]\d|3[01]);|[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class Declaration(NamedTuple):
    description: Description
    scales: Floats  # for each channel, from the values sent to SI
    warnings: list[str]
    kind: str  # the stream's own type
    entries: list[Entry]
    assumed: frozenset[str] = frozenset()  # the channels whose unit is a guess
    decisions: Sequence[Decision] = ()  # for each channel, with the reasons

    def restated(self, entries: list[Entry]) -> "Declaration":
        """As it would have been with these entries."""
        before = self.description
        now = interpret(before.name, self.kind, before.rate, entries)
        return now._replace(description=replace(now.description, sensors=before.sensors))

    def weighed(self, first_values: Callable[[], Floats]) -> "Declaration":
        """With the evidence of (sample, channel) values, which are read only if they may tell."""
        if not (unsettled := values_may_tell(self.decisions)):
            return self
        entries = list(self.entries)
        nameless = [not entry.label for entry in entries]
        for i, looks in likenesses(first_values(), self.description.rate, unsettled, nameless):
            entries[i] = entries[i]._replace(looks=looks)
        return self.restated(entries)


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
    if understood is not None or _text(desc, _TYPED_BY) == UNDERSTOOD:
        source = "the sender" if understood is None else "the run that recorded it"
        entries = [entry._replace(certain=True, type_from=source) for entry in entries]
    if understood is not None:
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
    decisions = decide(entries, kind)
    scales = [
        own.scale * (1.0 if own.type == "stim" else entry.gain)
        for own, entry in zip(decisions, entries, strict=True)
    ]
    assumed = frozenset(k for k, own in zip(labels, decisions, strict=True) if own.unit_assumed)
    warnings = []
    if unnamed := [label for label, entry in zip(labels, entries, strict=True) if not entry.label]:
        warnings.append(
            f"'{name}' names {len(entries) - len(unnamed)} of its {len(entries)} channels; the "
            f"others are called {listed(unnamed, 3)}. Name them with --labels."
        )
    warnings += doubts(name, labels, decisions)
    named = list(zip(labels, entries, strict=True))
    description = Description(
        name,
        rate,
        labels,
        tuple(own.type for own in decisions),
        tuple(own.unit for own in decisions),
        positions={label: entry.position for label, entry in named if entry.position},
        bads=frozenset(label for label, entry in named if entry.bad),
    )
    return Declaration(description, np.array(scales), warnings, kind, entries, assumed, decisions)


def check_rate_limit(name: str, rate: float) -> None:
    if rate > MOST_RATE:
        raise NeurotideError(
            f"'{name}' would have {rate:,.0f} samples a second, and the limit is {MOST_RATE:,.0f}. "
            "Give the true rate with --rate, or resample it."
        )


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
    info.desc().append_child_value(_TYPED_BY, UNDERSTOOD)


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


def _position(entry: ElementTree.Element) -> Position | None:
    """XDF's convention: millimetres to the right, the front and the top."""
    x, y, z = (_number(_text(entry, f"location/{axis}")) for axis in "XYZ")
    if x is None or y is None or z is None or not 10 < math.hypot(x, y, z) < 500:
        return None
    return x / 1e3, y / 1e3, z / 1e3
