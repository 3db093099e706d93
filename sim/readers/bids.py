"""The sidecars of a recording in a BIDS tree. Each may be absent."""

import csv
import json
import math
import re
from pathlib import Path

import mne

from sim.info import GAP
from sim.readers.contents import check_markers
from streamer.channels.declaration import Declaration
from streamer.channels.entry import Entry
from streamer.channels.montage import lines_of, read_montage
from streamer.channels.sidecar import with_sidecar
from streamer.errors import NeurotideError, log

_NAME = re.compile(r"(sub-[^_.]+(?:_[a-z]+-[^_.]+)*)_(?:eeg|ieeg|meg)(\..*)?")
_NOSE_IS_X = ("CTF", "EEGLAB", "EEGLAB-HJ", "4DBti", "KitYokogawa")


def with_channels(path: Path, declared: Declaration) -> Declaration:
    if file := _sidecar(path, "channels.tsv"):
        said = [
            Entry(
                row["name"],
                row.get("type", ""),
                row.get("units", ""),
                bad=row.get("status", "").casefold() == "bad",
            )
            for row in _rows(file, "name")
        ]
        declared = with_sidecar(declared, file.name, said)
    if file := _sidecar(path, "electrodes.tsv"):
        try:
            sites = read_montage(file, _nose_is_x(file))
        except NeurotideError as error:
            log.warning("%s", error)
        else:
            said = [Entry(name, position=position) for name, position in sites.items()]
            declared = with_sidecar(declared, file.name, said)
    return declared


def take_events(path: Path, raw: mne.io.BaseRaw) -> None:
    """`events.tsv` takes the place of the recording's own markers. Its gaps stay."""
    if not (file := _sidecar(path, "events.tsv")) or not (rows := _rows(file, "onset")):
        return
    check_markers(file, len(rows))
    own = raw.annotations[raw.annotations.description == GAP]
    events = list(zip(own.onset - raw.first_time, own.duration, own.description, strict=True))
    left = 0
    for row in rows:
        onset, span = _number(row["onset"]), _number(row.get("duration", ""))
        label = row.get("trial_type") or row.get("value") or row.get("event_type") or "event"
        if not 0 <= onset <= raw.duration:
            left += 1
        elif label != GAP or not len(own):
            events.append((onset, min(span, raw.duration - onset) if span > 0 else 0.0, label))
    if left:
        log.warning("%s: %d events have no time within the signal.", file.name, left)
    onsets, spans, labels = zip(*events, strict=True) if events else ((), (), ())
    raw.set_annotations(mne.Annotations(onsets, spans, labels), emit_warning=False)


def _sidecar(path: Path, suffix: str) -> Path | None:
    """The nearest, and there the most specific, whose entities are all the recording's."""
    if not (named := _NAME.fullmatch(path.name)):
        return None
    entities = set(named[1].split("_"))
    for folder in path.absolute().parents[:4]:
        fitting = {}
        for file in sorted(folder.glob(f"*{suffix}")):
            *own, last = file.name.split("_")
            if last == suffix and (keys := {k for k in own if "space-" not in k}) <= entities:
                fitting[file] = len(keys)
        if fitting:
            return max(fitting, key=fitting.__getitem__)
        if not re.match(r"(eeg|ieeg|meg)$|(sub|ses)-", folder.name):
            break
    return None


def _rows(file: Path, needed: str) -> list[dict[str, str]]:
    """With `n/a` as an empty text."""
    lines = lines_of(file)
    separator = next((mark for mark in "\t;," if lines and mark in lines[0]), "\t")
    header, *rows = [*csv.reader(lines, delimiter=separator)] or [[needed]]
    if needed not in (keys := [key.strip().casefold() for key in header]):
        log.warning("%s has no column '%s', and is not used.", file.name, needed)
        return []
    cells = (["" if c.strip().casefold() == "n/a" else c.strip() for c in row] for row in rows)
    return [dict(zip(keys, [*row, *[""] * len(keys)], strict=False)) for row in cells]


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _nose_is_x(electrodes: Path) -> bool | None:
    file = electrodes.with_name(electrodes.name.replace("electrodes.tsv", "coordsystem.json"))
    try:
        system = json.loads(file.read_text("utf-8-sig"))["EEGCoordinateSystem"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return True if system in _NOSE_IS_X else None
