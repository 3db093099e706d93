"""A step's settings as text, and a changed pipeline as a file."""

import contextlib
import dataclasses
import hashlib
import json
import re
import tomllib
from pathlib import Path
from typing import Any

import msgspec

from neurotide.app.set_up import SetUp, full_path, write_whole
from streamer import step


def default_of(field: dataclasses.Field[Any]) -> Any:
    """As a pipeline file would hold it."""
    value = step.default_of(field)
    return None if value is dataclasses.MISSING else msgspec.to_builtins(value, enc_hook=str)


def shown(value: Any) -> str:
    """As in a pipeline file, but for the quotes around a text."""
    return "" if value is None else value if isinstance(value, str) else _toml(value)


def understood(text: str, field: dataclasses.Field[Any]) -> Any:
    """The first reading of `text` that the field takes, or else the one to complain of.

    Quotes and outer brackets may be left out.
    """
    words = [word.strip() for word in text.split(",")]
    lists = [words] * (len(words) > 1)
    readings = [*_parsed(text), *_parsed(f"[{text}]"), *_parsed(f"{{{text}}}"), *lists, text, words]
    if field.type is Any or isinstance(field.type, str):
        return next(iter(_parsed(text)), text)
    for reading in readings:
        with contextlib.suppress(msgspec.ValidationError, TypeError):
            msgspec.convert(reading, field.type)
            return reading
    return next(iter(_parsed(text)), text)


def as_file(steps: list[dict[str, Any]]) -> bytes:
    tables = ["\n".join(["[[step]]", *map(_pair, own.items())]) for own in steps]
    return "\n\n".join(tables).encode() + b"\n"


def pipeline_argument(set_up: SetUp, folder: Path) -> str:
    """Changed steps go into a file that is named for its content, so old commands stay true."""
    if set_up.steps is None:
        is_preset = re.fullmatch(r"\w[\w-]*", set_up.pipeline)
        return set_up.pipeline if is_preset else str(full_path(set_up.pipeline))
    content = as_file(set_up.steps)
    path = folder / f"{Path(set_up.pipeline).stem}-{hashlib.sha256(content).hexdigest()[:8]}.toml"
    if not path.is_file() or path.read_bytes() != content:
        write_whole(path, content)
    return str(path)


def _parsed(text: str) -> list[Any]:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
        json.dumps(value, allow_nan=False)
    except (ValueError, TypeError, RecursionError):  # no TOML; or a date or NaN, as no setting is
        return []
    return [value]


def _pair(item: tuple[str, Any]) -> str:
    key, value = str(item[0]), item[1]
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(map(_pair, value.items()))}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
