"""Text files as editors on any system save them."""

import codecs
from pathlib import Path

from streamer.errors import NeurotideError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes) -> str:
    """The encoding that the first bytes of a file show."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) > 1 and 0 in start[:2] and any(start[:2]):  # UTF-16 without its mark
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def decode_text(path: Path) -> str:
    """The whole of a small file, with every line end as a newline."""
    try:
        content = path.read_bytes()
        text = content.decode(encoding_of(content))
    except OSError as error:
        raise NeurotideError(f"{path} cannot be read: {error.strerror}. Check the file.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise NeurotideError(
            f"{path} is not UTF-8 or UTF-16 text (line {line}). Save it as UTF-8."
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
