"""BCI2000. MNE's reader loads it whole, and gives its counts as volts."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from sim.readers.contents import Axis, Contents, Note, check_markers, no_samples
from sim.readers.flat import Frames
from streamer.channels.declaration import MOST_CHANNELS, interpret
from streamer.channels.entry import Entry
from streamer.channels.units import to_si
from streamer.chunk import Floats

_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(\w*)", re.I)
_LONGEST_HEADER, _LONGEST_STATES, _PIECE_BYTES = 1 << 26, 1 << 16, 1 << 22


class _Samples:
    """The channels less their offsets; then `StimulusCode`, if there is such a state."""

    def __init__(self, frames: Frames, offsets: Floats, code: tuple[int, int] | None) -> None:
        self._frames, self._offsets, self._code = frames, offsets, code

    def read(self, start: int, stop: int) -> Floats:
        frames = self._frames.frames(start, stop)
        values = frames["values"] - self._offsets
        return np.column_stack([values, _state(frames, *self._code)]) if self._code else values


def open_bci2000(path: Path) -> Contents:
    with path.open("rb") as file:
        first = dict(re.findall(r"(\w+)= *(\S+)", file.readline(400).decode("latin-1").casefold()))
        first.setdefault("statevectorlen", first.get("statevectorlength", ""))
        sizes = (first.get(key, "") for key in ("headerlen", "sourcech", "statevectorlen"))
        length, count, states = (int(text) if text.isdecimal() else -1 for text in sizes)
        kind = _TYPES.get(first.get("dataformat", "int16"))
        sound = kind and 0 < count <= MOST_CHANNELS and 0 <= states < _LONGEST_STATES
        if not (sound and 0 < length <= min(file.seek(0, 2), _LONGEST_HEADER)):
            raise ValueError("the sizes in its header are impossible")
        file.seek(0)
        header = file.read(length).decode("latin-1")
    frame = np.dtype([("values", kind, (count,)), ("states", "u1", (states,))])
    if not (frames := Frames(path, length, frame)).stored:
        raise no_samples(path)
    rate, unit = _quantity("".join(_parameter(header, "SamplingRate")[:1]))
    if not rate > 0:
        raise ValueError("its header gives no rate")
    offsets = [_quantity(text)[0] for text in _each(header, "SourceChOffset", count, "0")]
    names, entries = _each(header, "ChannelNames", count, ""), []
    for number, text in enumerate(_each(header, "SourceChGain", count, "")):
        gain, own = _quantity(text) if text else (1.0, "counts")
        own = own.replace("mu", "u") or "uV"
        name = unquote(names[number]) or f"EEG{number + 1}"
        entries.append(Entry(name, "", own if to_si(own) else "", gain))
    bits = {
        name: (8 * int(byte) + int(bit), int(width))
        for name, width, byte, bit in re.findall(r"^(\w+) (\d+) \d+ (\d+) (\d+)\s*$", header, re.M)
        if 0 < int(width) <= 32 and 8 * int(byte) + int(bit) + int(width) <= 8 * states
    }
    code = bits.get("StimulusCode")
    entries += [Entry("STI 014", "stim")] * bool(code)
    rate *= 1e3 if unit.casefold() == "khz" else 1
    notes = _notes(
        path, frames, frame, {k: bits[k] for k in ("StimulusCode", "TargetCode") if k in bits}
    )
    declared = interpret(path.name, "eeg", rate, entries)
    return Contents(declared, _Samples(frames, np.array(offsets), code), Axis(frames.stored), notes)


def _parameter(header: str, name: str) -> list[str]:
    found = re.search(rf"\s{name}= *(.*)", header)
    return found[1].partition("//")[0].split() if found else []


def _each(header: str, name: str, count: int, default: str) -> list[str]:
    """A list begins with its length, or with its entries' labels in brackets."""
    words = _parameter(header, name) or ["0"]
    if words[0] in "{[":
        end = next((i for i, word in enumerate(words) if word in "}]"), 1)
        words = [str(end - 1), *words[end + 1 :]]
    listed = words[1 : 1 + int(words[0])] if words[0].isdecimal() else []
    values = [default if word in ("auto", "%") else word for word in listed]
    return [*values, *[default] * count][:count]


def _quantity(text: str) -> tuple[float, str]:
    if not (match := _NUMBER.fullmatch(text)):
        raise ValueError(f"its header has '{text[:20]}' in the place of a number")
    return float(match[1]), match[2]


def _state(frames: Any, first: int, width: int) -> Any:
    own = frames["states"][:, first // 8 : (first + width + 7) // 8].astype(np.int64)
    return (own << 8 * np.arange(own.shape[1])).sum(axis=1) >> first % 8 & (1 << width) - 1


def _notes(
    path: Path, frames: Frames, frame: np.dtype[Any], states: dict[str, tuple[int, int]]
) -> list[Note]:
    notes, last, size = list[Note](), dict.fromkeys(states, 0), _PIECE_BYTES // frame.itemsize
    for start in range(0, frames.stored if states else 0, size):
        piece = frames.frames(start, min(start + size, frames.stored))
        for name, bits in states.items():
            codes, prefix = _state(piece, *bits), "" if name == "StimulusCode" else f"{name}/"
            begun = np.flatnonzero((np.diff(codes, prepend=last[name]) != 0) & (codes != 0))
            notes += [Note(start + at, 0, f"{prefix}{codes[at]}") for at in begun.tolist()]
            last[name] = codes[-1]
        check_markers(path, len(notes))
    return notes
