"""Channel labels and types, tidied once where they enter."""

import re
from collections.abc import Iterable

SOURCE = "source"  # a region of the brain: a step makes it, and no amplifier
BRAIN_TYPES = frozenset({"eeg", "mag", "grad", "meg", "seeg", "ecog", "dbs", SOURCE})
VOLTAGE_TYPES = frozenset({"eeg", "seeg", "ecog", "dbs", "eog", "ecg", "emg"})
TYPES = BRAIN_TYPES - {SOURCE} | VOLTAGE_TYPES | {"ref_meg", "stim", "resp", "misc"}

_NOT_SIGNALS = (
    "aux counter samplecounter timestamp time interpolated battery hardwaremarker sao2 spo2 temp "
    "acc accel accx accy accz gyro gyrox gyroy gyroz"
)
_TYPE_WORDS = {kind: kind for kind in TYPES} | {
    "exg": "eeg",
    "ieeg": "seeg",
    "ekg": "ecg",
    "megmag": "mag",
    "meggrad": "grad",
    "meggradaxial": "mag",  # as MNE types them
    "meggradplanar": "grad",
    **dict.fromkeys(["megrefmag", "megrefgradaxial", "megrefgradplanar"], "ref_meg"),
    "respiration": "resp",
    **dict.fromkeys(["trigger", "trig", "trg", "marker", "markers", "status", "sti"], "stim"),
    **dict.fromkeys(_NOT_SIGNALS.split(), "misc"),
}
_ROWS = "Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I N A M"
_ROW_SPELLING = {row.casefold(): row for row in _ROWS.split()}
_SITE = re.compile(r"([a-z]{1,3}?)(z|\d{1,2}h?)", re.IGNORECASE)
_PREFIX = re.compile(r"EEG[ _:]+(?=[^\d\s])", re.IGNORECASE)
_JOINED = re.compile(r"EEG[-.]\s*", re.IGNORECASE)  # a prefix only before a site
_REFERENCE = re.compile(r"(?<=\w)\s*-\s*(ref|le|avg)$", re.IGNORECASE)


def tidy(label: str) -> str:
    """The usual spelling of a label: `Fc5.` and `EEG FC5-Ref` are both `FC5`."""
    label = label.strip().rstrip(".")
    if prefix := _PREFIX.match(label):
        label = label[prefix.end() :]
    label = _REFERENCE.sub("", label)
    joined = _JOINED.match(label)
    sites = [_site(part.strip()) for part in label[joined.end() if joined else 0 :].split("-")]
    return "-".join(site for site in sites if site) if all(sites) else label


def is_site(text: str) -> bool:
    return _site(text) is not None


def _site(text: str) -> str | None:
    """`text` as the 10-05 system spells it, if it is one of its sites."""
    match = _SITE.fullmatch(text)
    if match and (row := _ROW_SPELLING.get(match[1].casefold())):
        return row + match[2].lower()
    return None


def tidy_all(labels: Iterable[str]) -> tuple[str, ...]:
    """Tidy, unique labels in the same order. A blank is `ch5`; a repeat is `T8-P8#2`."""
    unique: dict[str, None] = {}
    for number, label in enumerate(labels, start=1):
        stem = name = tidy(label) or f"ch{number}"
        repeat = 1
        while name in unique:
            repeat += 1
            name = f"{stem}#{repeat}"
        unique[name] = None
    return tuple(unique)


def type_named(word: str) -> str | None:
    """The channel type that a sender means by `word`, in any letter case."""
    word = word.strip().casefold()
    return "eog" if re.fullmatch(r"[a-z]?eog[a-z]{0,2}", word) else _TYPE_WORDS.get(word)
