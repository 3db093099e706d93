"""`python -m neurotide._settings_page` writes docs/settings.md from the steps' own definitions."""

import dataclasses
import inspect
import re
from collections.abc import Iterable
from pathlib import Path

import msgspec

from neurotide.registry import BUILT_IN, step_class
from streamer.step import AnyStep, SignalStep, default_of

_HEAD = """\
# Settings

Write these under a step in a [pipeline](pipelines.md). Every step takes the first two, and signal
steps take `publish`. `python -m neurotide._settings_page` writes this page from the code.
"""
_COMMON = {field.name: field for field in dataclasses.fields(SignalStep)}


def page() -> str:
    sections = (_section(use, step_class(use)) for use in BUILT_IN)
    return "\n".join([_HEAD, _table(_COMMON.values()), *sections])


def _section(use: str, kind: type[AnyStep]) -> str:
    summary = " ".join(inspect.cleandoc(kind.__doc__ or "").split("\n\n")[0].split())
    own = [field for field in dataclasses.fields(kind) if field.init and field.name not in _COMMON]
    return f"## {use}\n\n{summary}\n\n{_table(own)}"


def _table(fields: Iterable["dataclasses.Field[object]"]) -> str:
    rows = [f"| `{field.name}` | {_default(field)} | {_meaning(field)} |" for field in fields]
    return "\n".join(["| setting | default | meaning |", "|---|---|---|", *rows, ""])


def _meaning(field: "dataclasses.Field[object]") -> str:
    """The description, with the unit at the end of its first sentence."""
    about, unit = field.metadata["about"].replace("|", "\\|"), field.metadata["unit"]
    return re.sub(r"\.( |$)", rf" ({unit}).\1", about, count=1) if unit else about


def _default(field: "dataclasses.Field[object]") -> str:
    value = default_of(field)
    if value is dataclasses.MISSING:
        return "required"
    return (
        ""
        if value in (None, "", [])
        else f"`{msgspec.json.format(msgspec.json.encode(value), indent=0).decode()}`"
    )


if __name__ == "__main__":
    Path("docs/settings.md").write_text(page(), encoding="utf-8", newline="\n")
