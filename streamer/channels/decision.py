"""The one place that decides what each channel is, for files and streams alike.

It weighs the user's word, then a sidecar, the label, the unit, the neighbours and the values.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

from streamer.channels.entry import Decision, Entry
from streamer.channels.labels import VOLTAGE_TYPES, type_named
from streamer.channels.neighbours import ARRAY, Neighbours
from streamer.channels.units import is_other_quantity, is_unstated, to_si
from streamer.channels.values import HEARTBEAT
from streamer.channels.vocabulary import meaning_of
from streamer.errors import listed

_SI_OF_TYPE = dict.fromkeys(VOLTAGE_TYPES, "V") | {"grad": "T/m"}
_SI_OF_TYPE |= dict.fromkeys(["mag", "meg", "ref_meg"], "T")
_MEG_OF_UNIT = {"T": "mag", "T/m": "grad"}
_IMPLANTED = ("seeg", "ecog", "dbs")

UNKNOWN = "nothing says what it is"
STRANGER = "its name is unknown among known sites"
_BY_VALUES = "its values "
_NO_UNIT = "no unit is given"


def decide(entries: Sequence[Entry], kind: str = "eeg") -> list[Decision]:
    """`kind` is the type of the stream as a whole."""
    usual = type_named(kind or "eeg") or "misc"
    around = Neighbours([entry.label for entry in entries], usual in _IMPLANTED)
    types = [_type(entry, usual, around, i) for i, entry in enumerate(entries)]
    unknown = [i for i, decision in enumerate(types) if decision.type_reason == UNKNOWN]
    among_sites = sum(around.sites) >= max(2, len(unknown))
    for i in unknown:
        looks = entries[i].looks
        if looks and (among_sites or looks != HEARTBEAT):
            types[i] = Decision("ecg" if looks == HEARTBEAT else "misc", _BY_VALUES + looks, True)
        elif among_sites:
            types[i] = types[i]._replace(type_reason=STRANGER)
    return [_with_unit(decision, entry) for decision, entry in zip(types, entries, strict=True)]


def _type(entry: Entry, usual: str, around: Neighbours, i: int) -> Decision:
    """By all but the values."""
    stated = (type_named(entry.type) or "misc") if entry.type else None
    # Many sources call every column EEG, so that word alone settles nothing.
    if stated and (stated != "eeg" or entry.certain):
        return Decision(stated, f"{entry.type_from or 'the source'} says so")
    usual, si = stated or usual, (to_si(entry.unit) or (0, ""))[1]
    meaning = around.meaning(i)
    if meaning is ARRAY and si != "V" and not is_unstated(entry.unit):
        meaning = meaning_of(entry.label)
    if meaning and meaning.type in ("meg", "mag", "grad") and si == "V":
        return Decision("misc", f"its label names an MEG sensor, but its unit is {entry.unit}")
    if meaning is ARRAY:
        return Decision(usual, f"its label names {meaning.what}")
    # In a stream of gaze or of muscles, `left eye` and `LA` are what the stream is.
    if meaning and meaning.type != "eeg":
        if meaning.plain or usual in ("eeg", *_IMPLANTED) or meaning.type not in VOLTAGE_TYPES:
            return Decision(meaning.type, f"its label names {meaning.what}")
    elif meaning:
        usual = usual if usual in _IMPLANTED else "eeg"
    if usual != "eeg":
        return Decision(usual, "the stream as a whole has that type")
    if si in _MEG_OF_UNIT and not around.sites[i]:
        return Decision("meg", f"its unit is {entry.unit}")
    if around.sites[i]:
        return Decision("eeg", "its label names a site")
    if around.is_contact(i):
        return Decision("eeg", f"its label names {ARRAY.what}")
    if entry.position:
        return Decision("eeg", "it has a position on the head")
    return Decision("eeg", UNKNOWN, True)


def _with_unit(decision: Decision, entry: Entry) -> Decision:
    """The SI unit and its factor, and the type as the unit confirms it."""
    kind, unit = decision.type, entry.unit
    if kind == "stim":
        return decision
    expected, given = _SI_OF_TYPE.get(kind), f"{entry.unit_from or 'the source'} gives '{unit}'"
    if known := to_si(unit):
        return decision._replace(
            type=_MEG_OF_UNIT.get(known[1], "misc") if kind == "meg" else kind,
            unit=known[1],
            scale=known[0],
            unit_reason=entry.unit_guess or given,
            unit_assumed=bool(entry.unit_guess),
        )
    if not expected:
        return decision._replace(unit=unit * (unit != "none"), unit_reason=given if unit else "")
    if re.fullmatch(r"-?\d\d?", unit):  # mne-lsl sends a power of ten
        return decision._replace(unit=expected, scale=10.0 ** int(unit), unit_reason=given)
    guess = decision._replace(
        unit=expected, scale=1e-6 if expected == "V" else 1.0, unit_assumed=True
    )
    if is_unstated(unit):
        return guess._replace(unit_reason=_NO_UNIT)
    unreadable = f"the unit '{unit}' cannot be read"
    if entry.certain and entry.type_from:
        return guess._replace(unit_reason=unreadable)
    if is_other_quantity(unit):
        return Decision("misc", f"its unit is {unit}", unit=unit, unit_reason=given)
    # A micro sign seldom survives a change of code page.
    if expected == "V" and (not decision.type_assumed or re.fullmatch(r"[^a-zA-Z]+V", unit)):
        return guess._replace(unit_reason=unreadable)
    return Decision("misc", unreadable, True, unit, unit_reason=given)


def values_may_tell(decisions: Sequence[Decision]) -> list[int]:
    """The channels that nothing else has settled."""
    return [i for i, own in enumerate(decisions) if own.type_reason in (UNKNOWN, STRANGER)]


def doubts(name: str, labels: Sequence[str], decisions: Sequence[Decision]) -> list[str]:
    """A sentence for each guess that may be wrong."""
    types, units = defaultdict(list), defaultdict(list)
    for label, own in zip(labels, decisions, strict=True):
        if own.type_assumed and own.type_reason != UNKNOWN:
            types[own.type, own.type_reason].append(label)
        if own.unit_assumed:
            units[own.unit_reason].append(label)
    sentences = []
    if _NO_UNIT in units:
        sentences.append(
            f"'{name}' gives no unit for {listed(units[_NO_UNIT], 4)}: microvolts are assumed for "
            "electrodes, and SI units for MEG. Set it with --unit."
        )
    sentences += [
        f"In '{name}', {reason}: microvolts are assumed for {listed(own, 4)}. Set it with --unit."
        for reason, own in units.items()
        if reason.endswith("cannot be read")
    ]
    for (kind, reason), names in types.items():
        verb, link = "is" if len(names) == 1 else "are each", "but" if kind == "eeg" else "as"
        sentences.append(
            f"In '{name}', {listed(names, 6)} {verb} taken for {kind}, {link} {reason}. If that is "
            f'wrong, set the type, as in --types "{names[0]}={"ecg" if kind == "eeg" else "eeg"}".'
        )
    return sentences
