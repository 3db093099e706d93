"""Finding one's way in an XDF file without loading it."""

import struct
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from streamer.channels.declaration import MOST_CHANNELS, UNDERSTOOD, parse_xml
from streamer.chunk import Floats
from streamer.encoding.xdf import BOUNDARY_MARK, MAGIC, ROLE, SIGNAL, Tag
from streamer.errors import NeurotideError, log
from streamer.lsl.identity import Outlet

_TYPES = {
    "float32": "<f4", "double64": "<f8", "int8": "i1", "int16": "<i2", "int32": "<i4",
    "int64": "<i8", "string": "O",
}  # fmt: skip

# A chunk of samples: where its first one lies in the file, its bytes, its samples, and how many
# clock offsets of its stream precede it. A day's recording has 200,000, so they are kept packed.
_BLOCK = np.dtype([(name, "i8") for name in ("at", "size", "samples", "offsets")])
Block = Any
_OUTLYING, _RESET = 0.002, 0.5  # seconds between a clock offset and its neighbours
_NAMES = ("name", "type", "source_id", "hostname", "uid")


@dataclass(eq=False)
class Stream:
    id: int
    xml: str
    name: str
    type: str
    channels: int
    rate: float
    dtype: np.dtype[Any]
    outlet: Outlet
    use: str = ""  # in a recording of ours: what the run took it for, and as which `place`
    place: int = 0
    column: str | None = None
    unit: float = 1.0  # the seconds in one unit of its stamps
    packed: "array[int]" = field(default_factory=lambda: array("q"))
    offsets: list[tuple[float, float]] = field(default_factory=list)  # when, and how much

    @property
    def blocks(self) -> Any:
        return np.frombuffer(self.packed, _BLOCK)

    @property
    def is_signal(self) -> bool:
        sampled = self.rate > 0 and self.dtype != object and self.type.casefold() != "markers"
        return sampled or self.use == SIGNAL

    def drop_outlying_offsets(self) -> None:
        """One slow round trip spoils a measurement. A clock that was reset stays so."""
        if len(self.offsets) >= 3:
            times, values = np.transpose(self.offsets)
            starts = np.clip(np.arange(len(values)) - 2, 0, max(0, len(values) - 5))
            usual = np.median(values[starts[:, None] + np.arange(min(5, len(values)))], axis=1)
            outlying = (abs(values - usual) > _OUTLYING) & (abs(values - usual) < _RESET)
            self.offsets = list(zip(times, np.where(outlying, usual, values), strict=True))

    def offset(self, block: Block, stamp: float) -> float:
        """The clock offset for a stamp. After a clock was reset, that is the next in the file."""
        around = self.offsets[max(0, block["offsets"] - 1) : block["offsets"] + 1]
        return min(around, key=lambda pair: abs(pair[0] - stamp), default=(0.0, 0.0))[1]

    def read(self, file: BinaryIO, block: Block, previous: float = 0.0) -> tuple[Any, Floats]:
        """Values (sample, channel) and stamps. A stamp that is left out follows from `previous`."""
        file.seek(block["at"])
        return self.parse(file.read(block["size"]), int(block["samples"]), previous)

    def parse(self, content: bytes, count: int, previous: float = 0.0) -> tuple[Any, Floats]:
        """Raises if `content` is not exactly `count` samples."""
        text, width = self.dtype == object, self.channels * self.dtype.itemsize
        if not text and count * (9 + width) == len(content):
            layout = [("size", "u1"), ("stamp", "<f8"), ("values", self.dtype, (self.channels,))]
            packed = np.frombuffer(content, layout)
            if (packed["size"] == 8).all():
                return packed["values"], packed["stamp"] * self.unit
        cells, stamps, at, period = [], [], 0, 1 / self.rate if self.rate else 0.0
        for _ in range(count):
            if content[at] == 8:
                previous, at = struct.unpack_from("<d", content, at + 1)[0] * self.unit, at + 9
            elif content[at] == 0:
                previous, at = previous + period, at + 1
            else:
                raise ValueError("not a stamp")
            stamps.append(previous)
            for _ in range(self.channels if text else 1):
                length, at = _number(content, at) if text else (width, at)
                cells.append(content[at : at + length])
                at += length
        if at != len(content):
            raise ValueError("the samples do not fill their chunk")
        rows = np.array(cells, object) if text else np.frombuffer(b"".join(cells), self.dtype)
        return rows.reshape(count, self.channels), np.array(stamps)

    def each(self, file: BinaryIO) -> Iterator[tuple[Block, Any, Floats]]:
        previous = 0.0
        for block in self.blocks:
            rows, stamps = self.read(file, block, previous)
            previous = float(stamps[-1])
            yield block, rows, stamps


def scan(path: Path, file: BinaryIO) -> tuple[ElementTree.Element, list[Stream]]:
    """The file's header and its streams. A cut or damaged part is left out, with a warning."""
    if file.read(4) != MAGIC:
        raise NeurotideError(f"{path} is not an XDF file. Check that it is the recording itself.")
    header, streams = ElementTree.Element("info"), dict[int, Stream]()
    at, size = 4, file.seek(0, 2)
    while at < size:
        file.seek(at)
        start = file.read(32)
        try:
            length, inner = _number(start, 0)
            if length < 2 or at + inner + length > size:
                raise ValueError("a chunk runs past the end")
            (tag,), content = struct.unpack_from("<H", start, inner), at + inner + 2
            if tag == Tag.FILE_HEADER:
                header = parse_xml(_text(file, content, length - 2))
            elif tag in (Tag.STREAM_HEADER, Tag.SAMPLES, Tag.CLOCK_OFFSET):
                _take(file, tag, start[inner + 2 :], content, length - 2, streams)
            at += inner + length
        except (ValueError, KeyError, IndexError, OverflowError, struct.error, NeurotideError):
            resume = _after_boundary(file, at + 1, size)
            what = "is cut short" if resume == size else "is damaged"
            log.warning(
                "%s %s: %d bytes from byte %d on are left out.", path.name, what, resume - at, at
            )
            at = resume
    return header, list(streams.values())


def _take(
    file: BinaryIO, tag: int, start: bytes, at: int, size: int, streams: dict[int, Stream]
) -> None:
    (number,) = struct.unpack_from("<I", start)
    if tag == Tag.STREAM_HEADER:
        xml = _text(file, at + 4, size - 4)
        root = parse_xml(xml)
        info = {child.tag: (child.text or "").strip() for child in root}
        channels, rate = int(info["channel_count"]), float(info["nominal_srate"].replace(",", "."))
        if not (0 < channels <= MOST_CHANNELS and (rate == 0 or 1e-3 <= rate <= 1e7)):
            raise ValueError("an impossible stream")
        dtype = np.dtype(_TYPES[info["channel_format"]])
        name, kind, source_id, host, uid = (info.get(key, "") for key in _NAMES)
        outlet = Outlet(name, kind, source_id, host, uid, rate, channels, dtype.kind != "O")
        stream = streams[number] = Stream(number, xml, name, kind, channels, rate, dtype, outlet)
        understood = root.find(f"desc/{UNDERSTOOD}/rate") is not None  # all that version 1 tells
        stream.use = root.findtext(f"desc/{ROLE}/use") or SIGNAL * understood
        stream.place = int(root.findtext(f"desc/{ROLE}/place") or -number)
        stream.column = root.findtext(f"desc/{ROLE}/column") or None
    elif tag == Tag.CLOCK_OFFSET:
        file.seek(at + 4)
        if np.isfinite(pair := struct.unpack("<dd", file.read(16))).all():
            streams[number].offsets.append(pair)
    else:
        stream, (count, inner) = streams[number], _number(start, 4)
        if size < inner:
            raise ValueError("no room for samples")
        file.seek(at + inner)
        stream.parse(file.read(size - inner), count)
        if count:
            stream.packed.extend((at + inner, size - inner, count, len(stream.offsets)))


def _number(content: bytes, at: int) -> tuple[int, int]:
    """A number that is preceded by its width, and where it ends."""
    width = content[at]
    if width not in (1, 4, 8) or at + 1 + width > len(content):
        raise ValueError("not a length")
    return int.from_bytes(content[at + 1 : at + 1 + width], "little"), at + 1 + width


def _text(file: BinaryIO, at: int, size: int) -> str:
    file.seek(at)
    return file.read(max(0, size)).decode("utf-8", "replace")


def _after_boundary(file: BinaryIO, at: int, size: int) -> int:
    while at < size:
        file.seek(at)
        piece = file.read(1 << 20)
        if (found := piece.find(BOUNDARY_MARK)) >= 0:
            return at + found + len(BOUNDARY_MARK)
        at += max(1, len(piece) - len(BOUNDARY_MARK))
    return size
