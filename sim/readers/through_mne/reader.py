"""What MNE leaves undone: units, pauses and cut files."""

import re
from datetime import datetime
from pathlib import Path

import mne
import numpy as np

from sim.info import GAP, describe
from sim.readers.contents import CUT, Axis, Contents, FileRaw, Note, no_samples
from sim.readers.through_mne.opening import companion, open_with_mne
from streamer.channels.declaration import Declaration, interpret
from streamer.channels.entry import Entry
from streamer.channels.labels import VOLTAGE_TYPES
from streamer.channels.units import to_si
from streamer.chunk import Floats
from streamer.errors import log

_JOINS = ("boundary", "EDGE boundary", "New Segment/")  # of EEGLAB, MNE and BrainVision
_GDF_UNITS = {0: "", 512: "", 4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}
_SEGMENT = re.compile(r"^Mk\d+=New Segment,[^,\n]*,(\d+),\d*,-?\d+,(\d{20})", re.MULTILINE)


class Opened:
    """A file as MNE has opened it."""

    def __init__(self, path: Path, kind: str) -> None:
        self._path = path
        self._raw = raw = open_with_mne(path, kind)
        _keep_whole_part(path, raw)
        self._types = describe(raw.info, "").types
        self.declared = interpret(path.name, "", raw.info["sfreq"], _entries(path, kind, raw))
        self.axis = Axis(raw.n_times, _gaps(path, kind, raw).items())

    def read(self, start: int, stop: int) -> Floats:
        return self._raw.get_data(start=start, stop=stop, verbose="error").T

    def corrected(self, declared: Declaration) -> mne.io.BaseRaw:
        """MNE's own object, unless the samples or their times have to change."""
        raw, axis, description = self._raw, self.axis, declared.description
        names = dict(zip(raw.ch_names, description.labels, strict=True))
        raw.rename_channels({a: b for a, b in names.items() if a != b}, verbose="error")
        changes = zip(description.labels, self._types, description.types, strict=True)
        types = {name: "mag" if new == "meg" else new for name, old, new in changes if new != old}
        raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
        raw.info["bads"] = [
            name for name in raw.ch_names if name in {*raw.info["bads"], *description.bads}
        ]
        for channel, kind in zip(raw.info["chs"], description.types, strict=True):
            if kind in VOLTAGE_TYPES and (place := description.positions.get(channel["ch_name"])):
                channel["loc"][:3] = place
        rate, notes = raw.info["sfreq"], raw.annotations
        if description.rate == rate and not axis.lost and np.allclose(declared.scales, 1, 1e-9, 0):
            for note in axis.notes():
                notes.append(note.at / rate + raw.first_time, 0.0, GAP)
            return raw
        info = raw.info.copy()
        with info._unlock():  # MNE offers no other way to set these
            for key in ("highpass", "lowpass"):
                info[key] *= description.rate / rate
            info["sfreq"] = description.rate
        # Rounded, so that a marker on the first sample after a pause stays after it.
        indices = axis.index_of(((notes.onset - raw.first_time) * rate).round(2))
        moved = list(map(Note, indices, notes.duration * rate, map(str, notes.description)))
        return FileRaw(self._path, Contents(declared, self, axis, moved), info, declared.scales)


def _keep_whole_part(path: Path, raw: mne.io.BaseRaw) -> None:
    """MNE believes the header, and would fail only when the missing samples are asked for."""

    def readable(index: int) -> bool:
        try:
            raw.get_data(start=index, stop=index + 1, verbose="error")
        except Exception:  # any kind, by format
            return False
        return True

    if not raw.ch_names or not raw.n_times:
        raise no_samples(path)
    good, bad = 0, raw.n_times - 1
    if readable(bad):
        return
    if not readable(good):
        raise ValueError("its samples are missing or cut short")
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if readable(middle) else (good, middle)
    log.warning(CUT, path.name, bad, raw.n_times)
    if len(raw.filenames) == 1:  # or `crop` would list the time of every sample that is stated
        raw._last_samps[0] = raw.first_samp + min(raw.n_times - 1, bad)
    raw.crop(tmax=good / raw.info["sfreq"], verbose="error")


def _entries(path: Path, kind: str, raw: mne.io.BaseRaw) -> list[Entry]:
    """Each has the unit of the file's own numbers, and a gain that undoes MNE's conversion."""
    description, entries = describe(raw.info, ""), []
    for name, own, si in zip(raw.ch_names, description.types, description.units, strict=True):
        unit = si or {"mag": "T", "ref_meg": "T", "grad": "T/m"}.get(own, "")
        if own in VOLTAGE_TYPES:
            unit = "uV" if kind == "eeglab" else "V"
        if (stated := to_si(raw._orig_units.get(name, ""))) and stated[1] == si:
            unit = raw._orig_units[name]
        gain = 1 / (to_si(unit) or (1.0,))[0]
        entries.append(Entry(name, own, unit, gain))
    if kind == "gdf":
        stored = zip(entries, _gdf_units(path), raw._raw_extras[0]["units"], strict=True)
        entries = [entry._replace(unit=unit, gain=1 / used) for entry, unit, used in stored]
    return entries


def _gdf_units(path: Path) -> list[str]:
    """MNE knows few spellings, and takes any other for volts."""
    from sim.readers.edf.header import text_of

    with path.open("rb") as file:
        start = file.read(256)
        count = int.from_bytes(start[252:254], "little")
        file.seek(256 + 96 * count)
        fields = file.read(8 * count)
    if float(start[4:8]) < 1.9:
        return [text_of(fields[8 * i : 8 * i + 8]) for i in range(count)]
    codes = np.frombuffer(fields, "<u2", count, 6 * count).tolist()
    return [
        _GDF_UNITS.get(code, f"code {code}") or text_of(fields[6 * i : 6 * i + 6]).strip("?-")
        for i, code in enumerate(codes)
    ]


def _gaps(path: Path, kind: str, raw: mne.io.BaseRaw) -> dict[int, int]:
    """Samples lost, by the sample that follows; 0 where stretches were joined."""
    rate, notes = raw.info["sfreq"], raw.annotations
    places = np.ceil((notes.onset - raw.first_time) * rate - 0.25).astype(int)
    gaps = dict.fromkeys(places[np.isin(notes.description.tolist(), _JOINS)].tolist(), 0)
    if kind == "brainvision":
        gaps |= _pauses(path, rate)
    if kind == "ctf":
        gaps |= dict.fromkeys(_trial_joins(path), 0)
    if kind == "ant":  # the mark of a stop and a new start, whose times are not kept
        gaps |= dict.fromkeys(places[notes.description == "__"].tolist(), 0)
    stated = set(places[notes.description == GAP].tolist())
    return {
        place: lost for place, lost in gaps.items() if lost or (place > 1 and place not in stated)
    }


def _pauses(path: Path, rate: float) -> dict[int, int]:
    """BrainVision dates each segment."""
    markers = companion(path, "MarkerFile", ".vmrk")[1]
    pauses, last = {}, None
    for position, text in _SEGMENT.findall(markers.read_text("latin-1")) if markers else ():
        try:
            index, date = int(position) - 1, datetime.strptime(text, "%Y%m%d%H%M%S%f")
        except ValueError:  # zeros, for an unknown date
            continue
        if last and index > last[0]:
            pauses[index] = max(0, round((date - last[1]).total_seconds() * rate) - index + last[0])
        last = index, date
    return pauses


def _trial_joins(path: Path) -> range:
    """CTF stores a continuous recording as trials too, but without samples before a trigger."""
    from mne.io.ctf.res4 import _read_res4

    with mne.use_log_level("error"):
        header = _read_res4(str(path))
    trials, samples = int(header["no_trials"]), int(header["nsamp"])
    if trials < 2 or not (header["pre_trig_pts"] or header["nave"] > 1):
        return range(0)
    log.warning(
        "%s holds %d separate trials of %.3g s, which are read end to end with a break between.%s",
        *(path.name, trials, samples / header["sfreq"]),
        " It is an average: later trials may be its statistics." * bool(header["nave"] > 1),
    )
    return range(samples, trials * samples, samples)
