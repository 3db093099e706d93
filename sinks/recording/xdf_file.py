"""Writing XDF so that the file is valid at every moment."""

import contextlib
import os
import struct
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from streamer.chunk import Floats
from streamer.encoding.xdf import BOUNDARY_MARK, MAGIC, PENDING, Tag
from streamer.errors import NeurotideError, no_room


class XdfFile:
    """A new file, to which chunks are added whole or not at all.

    A process can be killed in the middle of a write. So a chunk is first written with a tag that
    readers skip, and one byte then gives it its real tag.
    """

    def __init__(self, path: Path, header: ElementTree.Element) -> None:
        """Raises `OSError` if there is no room, and then leaves no file."""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("xb", buffering=0)
        except OSError as error:
            if no_room(error):
                raise
            if path.exists():
                raise refusal(path) from None
            raise NeurotideError(
                f"Cannot record to {path}: {error.strerror}. Choose a folder that you may write to."
            ) from None
        try:
            self._write(MAGIC + _framed(Tag.FILE_HEADER, _xml(header)))
        except OSError:
            self.close()
            path.unlink()
            raise
        self._end = self._file.tell()

    def stream_header(self, stream: int, info: ElementTree.Element) -> None:
        self._add(Tag.STREAM_HEADER, struct.pack("<I", stream) + _xml(info))

    def samples(self, stream: int, rows: Any, stamps: Floats) -> None:
        """`rows` is (sample, channel): numbers, or objects that are bytes."""
        head = struct.pack("<I", stream) + _length(len(stamps))
        if rows.dtype == object:
            body = b"".join(
                struct.pack("<Bd", 8, stamp) + b"".join(_length(len(text)) + text for text in row)
                for row, stamp in zip(rows, stamps, strict=True)
            )
        else:
            values = ("values", rows.dtype.newbyteorder("<"), rows.shape[1:])
            packed = np.empty(len(rows), [("size", "u1"), ("stamp", "<f8"), values])
            packed["size"], packed["stamp"], packed["values"] = 8, stamps, rows
            body = packed.tobytes()
        self._add(Tag.SAMPLES, head + body)

    def clock_offset(self, stream: int, collected: float, offset: float) -> None:
        self._add(Tag.CLOCK_OFFSET, struct.pack("<Idd", stream, collected, offset))

    def boundary(self) -> None:
        self._add(Tag.BOUNDARY, BOUNDARY_MARK)

    def stream_footer(self, stream: int, info: ElementTree.Element) -> None:
        self._add(Tag.STREAM_FOOTER, struct.pack("<I", stream) + _xml(info))

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        with contextlib.suppress(OSError):  # a network disk repeats its last error here
            self._file.close()

    def _add(self, tag: Tag, content: bytes) -> None:
        chunk = _framed(PENDING, content)
        try:
            self._write(chunk)
            self._file.seek(self._end + len(chunk) - len(content) - 2)
            self._file.write(bytes([tag]))
            self._end = self._file.seek(self._end + len(chunk))
        except OSError:
            with contextlib.suppress(OSError):
                self._file.truncate(self._end)
            raise

    def _write(self, content: bytes) -> None:
        view = memoryview(content)
        while view:
            view = view[self._file.write(view) :]


def refusal(path: Path) -> NeurotideError:
    return NeurotideError(f"{path} exists, and a recording is never replaced. Choose another name.")


def element(tag: str, **children: object) -> ElementTree.Element:
    parent = ElementTree.Element(tag)
    for name, value in children.items():
        ElementTree.SubElement(parent, name).text = str(value)
    return parent


def _xml(root: ElementTree.Element) -> bytes:
    return b'<?xml version="1.0"?>' + ElementTree.tostring(root, "unicode").encode(errors="replace")


def _length(number: int) -> bytes:
    return struct.pack("<BB", 1, number) if number < 256 else struct.pack("<BI", 4, number)


def _framed(tag: int, content: bytes) -> bytes:
    return _length(len(content) + 2) + struct.pack("<H", tag) + content
