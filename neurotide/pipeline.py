"""From a preset, a TOML file or a list to steps."""

import dataclasses
import math
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from neurotide import sham
from neurotide.registry import step_class
from streamer.encoding.text import decode_text
from streamer.engine.plan import names_of
from streamer.errors import NeurotideError, listed, suggest
from streamer.step import AnyStep, SignalStep, Step

VERSION = 1
PRESETS = Path(__file__).parent / "presets"

Pipeline = str | os.PathLike[str] | Sequence[Mapping[str, Any] | AnyStep]


def presets() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def load(pipeline: Pipeline) -> list[AnyStep]:
    """The steps, with their settings checked as far as that needs no stream."""
    steps = [_build(entry, number) for number, entry in enumerate(entries(pipeline), start=1)]
    names_of(steps)
    sham.connect(steps)
    return steps


def entries(pipeline: Pipeline) -> list[Any]:
    """The steps as they are written."""
    if isinstance(pipeline, str | os.PathLike):
        found = _read(_locate(os.fspath(pipeline)))
    else:
        found = [pipeline] if isinstance(pipeline, Mapping | AnyStep) else list(pipeline)
    if not found:
        raise NeurotideError('The pipeline has no step. Add one: [[step]], then use = "bands".')
    return found


def summary(pipeline: str) -> str:
    """The first sentence of the comment at the top of a preset or a file, if it has one."""
    try:
        comment = re.match(r"(?:#.*\n)*", decode_text(_locate(pipeline)))
    except NeurotideError:
        return ""
    words = comment[0].replace("#", " ").split() if comment else []
    return re.split(r"(?<=\.) ", " ".join(words))[0][:300]


def _locate(name: str) -> Path:
    if name.casefold() in presets():
        return PRESETS / f"{name.casefold()}.toml"
    path = Path(name).expanduser()
    if not path.is_file():
        hint = "Check the path." if path.suffix else suggest(name, presets())
        raise NeurotideError(f"'{name}' is neither a preset nor a pipeline file. {hint}")
    return path


def _read(path: Path) -> list[Any]:
    try:
        document = _lower(tomllib.loads(decode_text(path)))
    except tomllib.TOMLDecodeError as error:
        raise NeurotideError(
            f"{path} is not a TOML pipeline: {error}. A step is a line [[step]] followed by "
            'settings such as use = "filter" and highpass = 1.0.'
        ) from None
    version = document.pop("version", VERSION)
    if version != VERSION:
        raise NeurotideError(
            f"{path} is in pipeline format {version!r}, and this neurotide reads {VERSION}. "
            "Upgrade neurotide."
        )
    steps = document.pop("step", [])
    if document or not isinstance(steps, list):
        stray = f"has '{next(iter(document))}' outside any step" if document else "has [step]"
        raise NeurotideError(f"{path} {stray}. Begin each step with [[step]], in double brackets.")
    return steps


def _lower(table: Mapping[Any, Any]) -> dict[str, Any]:
    """Keys in any letter case. Lists of tables under two spellings would lose their order."""
    lowered = {str(key).lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise NeurotideError(f"A key stands in two spellings among {listed(table)}. Keep one.")
    return lowered


def kind_of(entry: Any, number: int) -> type[AnyStep]:
    use = _lower(entry).get("use") if isinstance(entry, Mapping) else None
    if not isinstance(use, str):
        raise NeurotideError(
            f'Step {number} does not say what it is. Add a line like use = "bands".'
        )
    return step_class(use)


def _build(entry: Any, number: int) -> AnyStep:
    if isinstance(entry, Step | SignalStep):
        return entry
    kind, settings = kind_of(entry, number), _lower(entry)
    use = settings.pop("use")
    fields = {field.name: field for field in dataclasses.fields(kind) if field.init}
    for key, value in settings.items():
        if key not in fields:
            raise NeurotideError(f"Step '{use}' has no setting '{key}'. {suggest(key, fields)}")
        settings[key] = _plain(value, f"Step '{use}': `{key}`")
        words = choices(fields[key].type)
        if words and isinstance(value, str):
            settings[key] = next((c for c in words if c.casefold() == value.casefold()), value)
    try:
        return msgspec.convert(settings, kind)
    except msgspec.ValidationError as error:
        raise NeurotideError(f"Step '{use}': {_explain(str(error), settings, fields)}") from None


def _plain(value: Any, where: str) -> Any:
    """NumPy values and paths as the lists, numbers and text that settings are made of."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {key: _plain(item, where) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, where) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        raise NeurotideError(f"{where} holds {value}. Give a finite number.")
    return value


def choices(annotation: Any) -> list[str]:
    """The words that a setting allows."""
    kind = msgspec.inspect.type_info(annotation)
    literals = [
        t for t in getattr(kind, "types", [kind]) if isinstance(t, msgspec.inspect.LiteralType)
    ]
    return [value for literal in literals for value in literal.values if isinstance(value, str)]


_WORDS = {
    " | null": "",
    " | ": " or ",
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


def _explain(error: str, settings: Mapping[str, Any], fields: Mapping[str, Any]) -> str:
    """msgspec's complaint in the words of a pipeline file."""
    if missing := re.match(r"Object missing required field `(\w+)`", error):
        return f"`{missing[1]}` is missing. Add it."
    found = re.fullmatch(r"(.*) - at `\$\.(\w+).*", error)
    if found is None:
        return f"{error}."
    complaint, key = found[1], found[2]
    value = settings[key]
    if complaint.startswith("Invalid enum") and (words := choices(fields[key].type)):
        return f"`{key}` cannot be {value!r}. {suggest(str(value), words)}"
    expected = re.sub(
        r" \| null| \| |\b(?:float|int|str|bool|array|object)\b",
        lambda word: _WORDS[word[0]],
        complaint.replace("`", "").split(", got")[0],
    )
    return f"`{key}` cannot be {value!r:.60}. {expected}."
