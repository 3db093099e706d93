"""The header of an EDF or BDF file (Kemp et al. 1992; Kemp and Olivan 2003)."""

import contextlib
import math
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from streamer.channels.declaration import MOST_CHANNELS
from streamer.errors import log

_FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "physical minimum": 8, "physical maximum": 8,
    "digital minimum": 8, "digital maximum": 8, "filters": 80, "samples in a record": 8, "": 32,
}  # fmt: skip


class Channel(NamedTuple):
    label: str
    unit: str
    gain: float  # NaN if the header gives no range
    offset: float
    at: int  # bytes into a record
    samples: int  # in a record

    @property
    def is_notes(self) -> bool:
        return self.label.casefold() in ("edf annotations", "bdf annotations")


class Header(NamedTuple):
    channels: list[Channel]
    size: int  # bytes, as the next two are
    record_size: int
    width: int  # of a sample
    records: int  # whole ones in the file
    seconds: float  # of a record
    discontinuous: bool
    date: datetime | None


def read_header(path: Path) -> Header:
    """Raises `ValueError` if the header makes no sense."""
    with path.open("rb") as file:
        start = file.read(256)
        count = _whole(start[252:256], "number of signals")
        if not 0 < count <= MOST_CHANNELS:
            raise ValueError(f"it declares {count} signals, and 1 to {MOST_CHANNELS} are read")
        rest, file_size = file.read(256 * count), file.seek(0, 2)
    size, width = 256 * (count + 1), 3 if start[0] == 255 else 2
    if len(rest) < 256 * count:
        raise ValueError("it ends within its header")
    if _whole(start[184:192], "size of the header") != size:
        raise ValueError("the size of its header does not match its number of signals")
    fields, at = {}, 0
    for name, length in _FIELDS.items():
        fields[name] = [rest[at + i * length : at + (i + 1) * length] for i in range(count)]
        at += length * count
    channels, at = [], 0
    for i in range(count):
        channels.append(_channel({name: cells[i] for name, cells in fields.items()}, at))
        at += width * channels[-1].samples
    if not at:
        raise ValueError("its records are empty")
    records = _records(path, _whole(start[236:244], "number of records"), file_size - size, at)
    seconds = _number(start[244:252], "length of a record")
    return Header(
        channels, size, at, width, records, seconds, start[195:197] == b"+D", _date(start)
    )


def text_of(field: bytes) -> str:
    """The standard asks for ASCII; writers also use UTF-8, Latin-1, and Shift JIS for the micro."""
    field = field.replace(b"\0", b" ").strip()
    try:
        return field.decode()
    except UnicodeDecodeError:
        return field.replace(b"\x83\xcaV", b"\xb5V").decode("latin-1")


def _channel(fields: dict[str, bytes], at: int) -> Channel:
    samples = _whole(fields["samples in a record"], "samples in a record")
    if samples < 0:
        raise ValueError(f"it declares {samples} samples in a record")
    channel = Channel(text_of(fields["label"]), text_of(fields["unit"]), math.nan, 0.0, at, samples)
    if channel.is_notes:
        return channel
    low, high, least, most = (_number(fields[k], k) for k in fields if k.endswith("imum"))
    if low == high or least == most:
        return channel
    gain = (high - low) / (most - least)
    return channel._replace(gain=gain, offset=low - least * gain)


def _records(path: Path, declared: int, size: int, record_size: int) -> int:
    """A recorder that is still running, or that crashed, leaves -1, 0 or an old count."""
    whole, rest = divmod(size, record_size)
    if declared > whole or (rest and declared != whole):
        log.warning(
            "%s is cut short: its %d whole records%s are read.",
            *(path.name, whole, f", of {declared} declared," * (declared > whole)),
        )
    elif 0 <= declared < whole:
        log.warning(
            "%s declares %d records and holds %d. All are read.", path.name, declared, whole
        )
    return whole


def _number(field: bytes, name: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(text_of(field).replace(",", "."))):
            return value
    raise ValueError(f"its header gives {text_of(field)!r} as the {name}")


def _whole(field: bytes, name: str) -> int:
    if (value := _number(field, name)) % 1:
        raise ValueError(f"its header gives {value} as the {name}")
    return int(value)


def _date(start: bytes) -> datetime | None:
    try:
        day, month, year, hour, minute, second = (
            int(start[at : at + 2]) for at in (168, 171, 174, 176, 179, 182)
        )
        full = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", start[88:168])
        year = int(full[1]) if full else year + (1900 if year >= 85 else 2000)
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:  # anonymised
        return None
