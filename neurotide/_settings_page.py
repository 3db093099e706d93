"""`python -m neurotide._settings_page` writes docs/settings.md from the steps' own definitions."""

import dataclasses
import inspect
import re
from pathlib import Path

import msgspec

from neurotide.registry import BUILT_IN, step_class
from streamer.step import AnyStep

_HEAD = """\
# Settings

Every step's settings and defaults. `python -m neurotide._settings_page` writes this page from the
code. All steps also take `name` and `channels`, and signal steps `publish`: see
[pipelines](pipelines.md).
"""
_COMMON = ("name", "channels", "publish")


def page() -> str:
    return "\n".join([_HEAD, *(_section(use, step_class(use)) for use in BUILT_IN)])


def _section(use: str, kind: type[AnyStep]) -> str:
    meanings: dict[str, str] = {}
    for parent in reversed(kind.__mro__):
        listing = inspect.cleandoc(parent.__doc__ or "").partition("Attributes\n----------\n")[2]
        for names, text in re.findall(r"^(\w.*)\n((?: +.*\n?)+)", listing, re.MULTILINE):
            meanings |= dict.fromkeys(names.split(", "), " ".join(text.split()).replace("|", "\\|"))
    rows = [
        f"| `{field.name}` | {_default(field)} | {_meaning(field.name, meanings)} |"
        for field in dataclasses.fields(kind)
        if field.init and field.name not in _COMMON
    ]
    summary = " ".join(inspect.cleandoc(kind.__doc__ or "").split("\n\n")[0].split())
    return "\n".join(
        [f"## {use}\n\n{summary}\n", "| setting | default | meaning |", "|---|---|---|", *rows, ""]
    )


def _meaning(name: str, meanings: dict[str, str]) -> str:
    if name in meanings:
        return meanings[name]
    return next(f"See `{other}`." for other, text in meanings.items() if f"`{name}`" in text)


def _default(field: "dataclasses.Field[object]") -> str:
    value = (
        field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    )
    if value is dataclasses.MISSING:
        return "required"
    return (
        ""
        if value in (None, [])
        else f"`{msgspec.json.format(msgspec.json.encode(value), indent=0).decode()}`"
    )


if __name__ == "__main__":
    Path("docs/settings.md").write_text(page(), encoding="utf-8", newline="\n")
