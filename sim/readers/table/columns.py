"""What the columns of a text table mean, by their names or by the program that wrote them."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sim.readers.table.cells import is_clock, is_missing, is_number, number
from sim.readers.table.layout import Layout
from streamer.channels.entry import Entry
from streamer.channels.units import to_si
from streamer.channels.vocabulary import type_from_label
from streamer.chunk import Floats
from streamer.errors import NeurotideError, listed, log

_SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "μs", "usec", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "minutes"], 60.0),
}
_OTHER_UNITS = (
    r"%|g|mg|°.*|deg.*|bpm|hz|k?ohms?|k?ω|[uμ]s|m/s.*|rad/s|dps|mmhg|a\.?u\.?|counts?|raw"
)
_TIME = re.compile(
    r"(\w+ )?(times?|time ?stamps?|date ?time|zeit|temps|tiempo|tempo|tijd|elapsed)( .*)?"
)
_COUNTER = re.compile(
    r"|#|n|no|nr|id|idx|index|row|unnamed 0|(sample|packet|package|frame)s? ?"
    r"(index|number|num|no|nr|id|count|counter)?|counter"
)
_MARKER = re.compile(
    r"(markers?|events?|triggers?|trig|stim|stimulus|stimulation|annotations?|labels?|class"
    r"|condition|comments?|notes?|elements)( ?(\d+|channel|column|id|code|type|name|value( int)?))?"
)
_ABOUT_MARKERS = re.compile(r"(event|marker) (date|duration|index|onset)")
_ELECTRODE = re.compile(r"[a-z]{1,3}z|.*(\d|v[)\]]?|e[ecmox]g).*", re.I)
_TAKEN_FOR_TIME = "%s: the first column rises evenly, and is taken for time."
_RATE = re.compile(
    r"(?:\bsampl(?:e|ing)[ _]?(?:rate|freq\w*)|^\W*rate|\bsrate|\bsfreq|\bfs|\bsampling(?=:))\b"
    r"(?: ?[(\[]hz[)\]])?[ \t:=,;\"]*(\d+(?:[.,]\d+)?) ?(k?)",
    re.I | re.M,
)
_UNIT = re.compile(
    r"\b(?:units?[\s:=,;\"]+|in |\(|\[)((?:micro|milli|nano)?volts?|[uµμmn]v|v(?=[\s,;)\]]*$))\b",
    re.I | re.M,
)
# BrainFlow's boards by their columns up to the time stamp: the electrodes, and the counter.
_BOARDS = {
    23: (range(1, 9), 0),  # Cyton
    31: (range(1, 17), 0),  # Cyton with Daisy, and the synthetic board
    14: (range(1, 5), 0),  # Ganglion
    18: (range(8), 15),  # Unicorn
    34: (range(1, 33), 0),  # FreeEEG32
    7: (range(1, 5), 0),  # Muse 2 and S
}


@dataclass
class Columns:
    """Columns by their number."""

    channels: dict[int, Entry] = field(default_factory=dict)
    markers: list[int] = field(default_factory=list)
    time: int | None = None
    clock: bool = False  # the times are written as times of day
    seconds: float | None = None  # in one unit of the time column, if that is known
    counter: int | None = None
    rate: float | None = None
    maker: str = ""
    onset: int | None = None  # of the markers, on the clock of `time`
    duration: int | None = None

    @property
    def texts(self) -> list[int]:
        """The columns that markers are made from."""
        return [*self.markers, *(k for k in (self.onset, self.duration) if k is not None)]


def find_columns(path: Path, layout: Layout) -> Columns:
    if "openbci" in layout.title.casefold() and not layout.names:
        columns = _old_openbci(layout)
    elif not layout.names:
        columns = _brainflow(path, layout) or _unnamed(path, layout)
    else:
        columns = _named(path, layout)
    if columns.rate is None and (stated := _RATE.search(layout.title)):
        rate = float(stated[1].replace(",", ".")) * (1000 if stated[2] else 1)
        # 1,000 and 1.000 may be a thousand.
        doubtful = re.fullmatch(r"[1-9][.,]\d{3}", stated[1]) and not stated[2]
        columns.rate = rate if 0 < rate < 1e7 and not doubtful else None
    if columns.time is not None:
        if len(steps := np.diff(values_of(layout, columns.time))) and np.median(steps) < 0:
            raise NeurotideError(f"The times in {path} run backwards. Sort it, earliest first.")
        columns.clock = any(map(is_clock, layout.columns[columns.time]))
        columns.seconds = 1.0 if columns.clock else columns.seconds or _unix(layout, columns.time)
    return columns


def values_of(layout: Layout, column: int) -> Floats:
    """The numbers in the first rows."""
    values = []
    for cell in layout.columns[column]:
        try:
            values.append(number(cell, layout.marks[column]))
        except ValueError:  # reported with its line, when the rows are read
            continue
    return np.array(values)[np.isfinite(values)]


def _is_text(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, filled)) < len(filled)


def _unix(layout: Layout, column: int) -> float | None:
    """The unit in which a column is a date of this century, if it is one."""
    values = values_of(layout, column)
    middle = np.median(values) if len(values) else 0.0
    unit = next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 9e8 < middle * unit < 4.2e9), None)
    # A device's microseconds pass through that range too, but far faster.
    lag = max(1, len(values) // 4)
    step = np.median(values[lag:] - values[:-lag]) / lag if len(values) > 1 else 0.0
    return unit if unit and abs(step) * unit < 1.5 else None


def _counts(layout: Layout, column: int) -> bool:
    """Whether it goes up in ones, and perhaps wraps."""
    values = values_of(layout, column)
    return len(values) > 2 and not (values % 1).any() and np.mean(np.diff(values) == 1) > 0.8


def _advances(layout: Layout, column: int) -> bool:
    """As time does, even in lumps or with jitter: nearly in a straight line."""
    values = values_of(layout, column)
    if (lag := len(values) // 8) < 4 or _counts(layout, column):
        return False
    spans = values[lag:] - values[:-lag]
    usual, rises = np.median(spans), np.count_nonzero(np.diff(values) > 0)
    return bool(usual > 0 and rises > 8 and np.mean(abs(spans / usual - 1) < 0.2) > 0.8)


def _rises_evenly(layout: Layout, column: int) -> bool:
    steps = np.diff(values_of(layout, column))
    usual = np.median(steps) if len(steps) > 1 else 0.0
    return bool(usual > 0 and np.mean(abs(steps - usual) <= 0.55 * usual) > 0.9)


def _label_and_unit(name: str) -> tuple[str, str]:
    """`Fp1 (uV)`, `Fp1 [mV]`, `Fp1/V`, `Fp1_uV`, `time in ms`. In `EOG_V`, V is no unit."""
    if match := re.fullmatch(r"(.*?)[\s_]*[(\[](?:in )?([^(\[]*)[)\]]", name):
        unit = match[2].strip()
        if (
            to_si(unit)
            or unit.casefold() in _SECONDS
            or re.fullmatch(_OTHER_UNITS, unit.casefold())
        ):
            return match[1], unit
    elif match := re.fullmatch(r"(.+?)(\s*/\s*| in |[\s_,.-]+)([^\W\d_]+)", name, re.I):
        unit, stated = match[3], match[2].strip().casefold() in ("/", "in")
        volts = (to_si(unit) or (0, ""))[1] == "V" and (stated or len(unit) > 1)
        if volts or (unit.casefold() in _SECONDS and _is_time(_key(match[1]), "")):
            return match[1], unit
    return name, ""


def _key(label: str) -> str:
    return re.sub(r"[\s_.:()]+|(?<=[a-z])(?=[A-Z])", " ", label).casefold().strip()


def _named(path: Path, layout: Layout) -> Columns:
    columns, times, left = Columns(), [], []
    keys = [_key(name) for name in layout.names]
    if "openbci" in layout.title.casefold() or "exg channel 0" in keys:
        columns.maker = "OpenBCI"
    elif "raw tp9" in keys:
        columns.maker = "Mind Monitor"
    elif "eeg counter" in keys:
        columns.maker = "Emotiv"
    elif keys[:5] == ["timestamps", "tp9", "af7", "af8", "tp10"]:
        columns.maker = "muse-lsl"
    stated = _UNIT.search(layout.title)
    usual = "uV" if columns.maker else stated[1] if stated else ""
    for k, (name, cells) in enumerate(zip(layout.names, layout.columns, strict=False)):
        label, unit = _label_and_unit(name)
        unit = unit or (layout.units[k] if k < len(layout.units) else "")
        key, text = _key(label), _is_text(cells)
        if about := _ABOUT_MARKERS.fullmatch(key):
            columns.onset = k if about[2] in ("date", "onset") else columns.onset
            columns.duration = k if about[2] == "duration" else columns.duration
            continue
        if not (name or any(cells)) or (key == "marker type" and "marker value int" in keys):
            continue
        if _RATE.fullmatch(f"{key} 1") and key != "rate":
            rates = values_of(layout, k)
            columns.rate = float(rates[0]) if len(rates) and rates[0] > 0 else None
            continue
        if text and key in ("channel", "electrode", "sensor"):
            raise NeurotideError(
                f"{path} lists its channels in the column '{name}'. Save it with a column for each."
            )
        if any(map(is_clock, cells[:3])) or (not text and _is_time(key, unit)):
            times.append((text, k, _SECONDS.get(unit.casefold() or key.rpartition(" ")[2])))
        elif _COUNTER.fullmatch(key) and not text and (name or _rises_evenly(layout, k)):
            columns.counter = k if columns.counter is None else columns.counter
        elif _MARKER.fullmatch(key) and not to_si(unit):
            columns.markers.append(k)
            if not text and any(cells):
                columns.channels[k] = Entry(label, "stim")
        elif text:
            left.append(name)
        elif entry := _channel(columns.maker, label, unit, usual):
            columns.channels[k] = entry
    unknown = [k for k in columns.channels if not _ELECTRODE.fullmatch(layout.names[k])]
    if not times and (found := [k for k in unknown if k and _advances(layout, k)]):
        times.append((False, found[0], None))
        log.warning("%s: '%s' advances, and is taken for time.", path.name, layout.names[found[0]])
        del columns.channels[found[0]]
    first = columns.channels.get(0)
    if not times and first and _may_be_time(layout) and not _ELECTRODE.fullmatch(layout.names[0]):
        times.append((False, 0, None))
        log.warning(_TAKEN_FOR_TIME, path.name)
        del columns.channels[0]
    if times:
        still = {k for text, k, _ in times if not (text or _advances(layout, k))}
        _, columns.time, columns.seconds = min(times, key=lambda t: (t[1] in still, *t[:2]))
    if columns.time is None or any(map(is_clock, layout.columns[columns.time][:3])):
        columns.onset = None
    if columns.maker == "OpenBCI" and keys[-3:-1] == ["timestamp", "other"]:  # version 5
        columns.markers.append(len(keys) - 2)
        columns.channels[len(keys) - 2] = Entry("Marker Channel", "stim")
    if left and not columns.maker:
        log.warning(
            "%s: the text in %s is left out. A column called 'marker' gives markers.",
            *(path.name, listed(left, 4)),
        )
    return columns


def _is_time(key: str, unit: str) -> bool:
    if unit:
        return unit.casefold() in _SECONDS or (key != "t" and bool(_TIME.fullmatch(key)))
    return key in _SECONDS or key == "t" or bool(_TIME.fullmatch(key))


def _may_be_time(layout: Layout) -> bool:
    """Of a first column that does not say so."""
    wraps = _counts(layout, 0) and (np.diff(values_of(layout, 0)) < 0).any()
    rises = _rises_evenly(layout, 0) and not wraps
    return len(layout.columns) > 1 and rises and not _rises_evenly(layout, 1)


def _channel(maker: str, label: str, unit: str, usual: str) -> Entry | None:
    key = _key(label)
    if maker == "Mind Monitor":  # the rest are band powers and slow sensors
        if key.startswith("raw "):
            return Entry(label[4:], "eeg", usual)
        return Entry(label, "misc", usual) if key.startswith("aux") else None
    if maker == "Emotiv":  # the rest tell of contact, motion and the battery
        site = re.fullmatch(r"EEG\.([A-Z][A-Za-z]?(\d+|z))", label)
        return Entry(site[1], "eeg", usual) if site else None
    if maker == "OpenBCI" and not key.startswith(("exg", "eeg")):
        if key == "not used":
            return None
        if re.match(r"accel|analog|digital|other|aux", key):
            return Entry(label, "misc")
    if key in ("epoch", "trial", "subject", "session", "run", "block"):
        return Entry(label, "misc")
    other = type_from_label(label) in ("misc", "resp")
    return Entry(label, "", unit or ("" if other else usual))


def _electrodes(numbers: range) -> dict[int, Entry]:
    """Named as OpenBCI's program names them. The file does not say where they were placed."""
    return {k: Entry(f"EXG Channel {k - numbers[0]}", "eeg", "uV") for k in numbers}


def _old_openbci(layout: Layout) -> Columns:
    """The counter, the electrodes, up to three other inputs, and perhaps one or two times."""
    filled = [k for k, cells in enumerate(layout.columns) if any(cells)]
    times = [k for k in filled[1:] if _is_text(layout.columns[k]) or _unix(layout, k)]
    count = min([*times, len(filled)]) - 1
    stated = re.search(r"number of channels\W+(\d{1,4})", layout.title, re.I)
    electrodes = int(stated[1]) if stated else next((n for n in (16, 8, 4) if n <= count), count)
    channels = _electrodes(range(1, min(electrodes, count) + 1))
    channels |= {
        k: Entry(f"Aux {k - electrodes - 1}", "misc") for k in range(electrodes + 1, count + 1)
    }
    times = [k for k in times if not _is_text(layout.columns[k])] or times
    return Columns(channels, time=times[-1] if times else None, counter=0, maker="OpenBCI")


def _brainflow(path: Path, layout: Layout) -> Columns | None:
    """No header; Unix time near the end, and after it, in newer files, the marker."""
    width = sum(any(cells) for cells in layout.columns)
    time = next((k for k in (width - 2, width - 1) if k > 1 and _unix(layout, k) == 1), None)
    if time is None:
        return None
    electrodes, counter = _BOARDS.get(time + 1, (None, 0))
    counts = values_of(layout, counter)
    if (counts % 1).any() or (counts < 0).any():
        return None
    if electrodes is None:
        electrodes = range(1, time)
        log.warning(
            "%s is from a BrainFlow board that neurotide does not know, so all %d columns are "
            "taken for EEG. Correct them with --types.",
            *(path.name, len(electrodes)),
        )
    channels = _electrodes(electrodes)
    others = [k for k in range(time) if k != counter and k not in channels]
    channels |= {k: Entry(f"Aux {i}", "misc") for i, k in enumerate(others)}
    markers = list(range(time + 1, width))
    channels |= {k: Entry("Marker Channel", "stim") for k in markers}
    return Columns(channels, markers, time, counter=counter, maker="BrainFlow")


def _unnamed(path: Path, layout: Layout) -> Columns:
    columns, stated = Columns(), _UNIT.search(layout.title)
    filled = [k for k, cells in enumerate(layout.columns) if any(cells)]
    times = [k for k in filled if any(map(is_clock, layout.columns[k][:3])) or _unix(layout, k)]
    if not times:
        advancing = [k for k in filled if k and _advances(layout, k)]
        if len(advancing) == 1 and len(filled) > 2 and not _advances(layout, 0):
            times = advancing
            log.warning("%s: column %d advances, and is taken for time.", path.name, times[0] + 1)
        elif _may_be_time(layout):
            times = [0]
            columns.seconds = _SECONDS.get("".join(layout.units[:1]).casefold())
            log.warning(_TAKEN_FOR_TIME, path.name)
    columns.time = times[0] if times else None
    for k, cells in enumerate(layout.columns[: filled[-1] + 1]):
        unit = layout.units[k] if k < len(layout.units) else ""
        if k in times:
            continue
        if _is_text(cells) or k not in filled:  # a column of rare markers is empty at first
            columns.markers.append(k)
        elif (
            not k and len(filled) > 1 + len(times) and _counts(layout, k) and not _counts(layout, 1)
        ):
            columns.counter = k
        else:
            columns.channels[k] = Entry(unit=unit or (stated[1] if stated else ""))
    return columns
