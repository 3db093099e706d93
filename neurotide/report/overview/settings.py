"""The settings and versions that reproduce the results."""

import json
import re
from collections.abc import Mapping
from typing import Any

from neurotide.pipeline import VERSION
from neurotide.report.blocks import Blocks, Code, Note, table
from neurotide.report.results import Group, is_live

_SHOWN_ELSEWHERE = ("pipeline", "versions", "failures", "neurotide_version")


def steps_of(root: Group) -> list[dict[str, Any]]:
    return [step for step in root.parsed("pipeline", []) if isinstance(step, dict)]


def section(root: Group) -> Blocks:
    if steps := steps_of(root):
        source = "a recording of the stream" if is_live(root) else "the recording"
        yield Note(
            f"Save this as pipeline.toml, and run the command below on {source}. Bring any files "
            "that the settings name."
        )
        yield Code(to_toml(steps))
        yield Code("neurotide analyze pipeline.toml RECORDING -o results")
        if corrections := root.parsed("corrections", {}):
            yield table(
                "The input was corrected: give these flags too",
                {"correction": corrections, "value": map(_value, corrections.values())},
            )
    else:
        yield Note("This file does not hold its pipeline.")
    versions = root.parsed("versions", {})
    if not versions:
        yield Note("This file does not hold the versions of Python and the libraries.")
    versions = {"neurotide": root.attrs.get("neurotide_version", "unknown")} | versions
    yield table(
        "Versions that made the results", {"software": versions, "version": versions.values()}
    )
    rest = {key: str(value) for key, value in root.attrs.items() if key not in _SHOWN_ELSEWHERE}
    yield table("Attributes of the results file", {"attribute": rest, "value": rest.values()})


def to_toml(steps: list[dict[str, Any]]) -> str:
    tables = ["\n".join(["[[step]]", *_pairs(step)]) for step in steps]
    return "\n\n".join([f"version = {VERSION}", *tables]) + "\n"


def _pairs(settings: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"
        for key, value in settings.items()
        if value is not None
    ]


def _value(value: Any) -> str:
    """TOML writes numbers, truth values and text as JSON does, but for the delete character."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
