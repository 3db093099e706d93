"""Which software made a result."""

import platform
import re
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import Any


@cache
def library_versions() -> dict[str, str | None]:
    """Of each library that neurotide needs; None for one that is missing."""
    needs = [need for need in metadata.requires("neurotide") or () if "extra ==" not in need]
    return {name: _version(name) for name in (re.split(r"[^\w.-]", need)[0] for need in needs)}


def about(corrections: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """For the attributes of results and recordings."""
    versions = {"python": platform.python_version(), **library_versions()}
    software = {"neurotide_version": metadata.version("neurotide"), "versions": versions}
    return software | ({"corrections": dict(corrections)} if corrections else {})


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None
