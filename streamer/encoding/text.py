"""Text files as editors on any system save them."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from streamer.errors import NeurotideError

_BLOCK = 1 << 19  # bytes, and so the longest line
_MARK = "\ufeff"
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def encoding_of(start: bytes) -> str:
    """The encoding that the first bytes of a file show. Decoding keeps a byte-order mark."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) > 1 and 0 in start[:2] and any(start[:2]):  # UTF-16 without its mark
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8"


def decode_text(path: Path) -> str:
    """The whole of a small file, with every line end as a newline."""
    try:
        content = path.read_bytes()
        text = content.decode(encoding_of(content)).lstrip(_MARK)
    except OSError as error:
        raise NeurotideError(f"{path} cannot be read: {error.strerror}. Check the file.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise NeurotideError(
            f"{path} is not UTF-8 or UTF-16 text (line {line}). Save it as UTF-8."
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


class Lines(NamedTuple):
    lines: list[str]
    at: int  # in the file, in bytes
    first: int  # how many lines precede them
    unended: bool  # the file stops within the last


class TextFile:
    """A file of any length, in blocks of whole lines.

    What is not Unicode is read as Windows-1252. `guessed` tells if that was more than a micro or a
    degree sign, which the usual code pages share.
    """

    def __init__(self, path: Path) -> None:
        self._path, self.guessed = path.absolute(), False
        with path.open("rb") as file:
            self._encoding = encoding_of(file.read(4))

    def blocks(self, at: int = 0, first: int = 0) -> Iterator[Lines]:
        """From the start, or from where an earlier block lay."""
        while True:
            with self._path.open("rb") as file:
                file.seek(at)
                content = file.read(_BLOCK)
            if not content:
                return
            if len(content) == _BLOCK:
                content = content[: self._last_line_end(content, first) or None]
            text = self._decode(content).replace(_MARK, "").rstrip("\0\x1a")
            *lines, rest = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
            yield Lines(lines + [rest] * bool(rest), at, first, bool(rest))
            at, first = at + len(content), first + len(lines)

    def _last_line_end(self, content: bytes, first: int) -> int:
        for end in ("\n".encode(self._encoding), "\r".encode(self._encoding)):
            at = content.rfind(end)
            while at > 0 and at % len(end):  # within a character
                at = content.rfind(end, 0, at + len(end) - 1)
            if at >= 0:
                return at + len(end)
        if content.strip(b"\0"):  # zeros alone are what a crash leaves at the end of a file
            raise NeurotideError(
                f"{self._path}, line {first + 1} is longer than {_BLOCK:,} bytes. Save the table "
                "with a row for each sample and a column for each channel."
            )
        return 0

    def _decode(self, content: bytes) -> str:
        try:
            return content.decode(self._encoding)
        except UnicodeDecodeError:
            if self._encoding != "utf-8":
                return content.decode(self._encoding, "replace")
        text = content.decode("utf-8", "surrogateescape")
        self.guessed |= bool(re.search("[\udc80-\udcff](?<![\udcb5\udcb0])", text))
        return text.translate(_WINDOWS)
