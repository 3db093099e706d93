"""Synthetic recordings with a known truth. Each scenario is one module here, named after it."""

import importlib
import pkgutil

from sim.scenarios._parts.base import Scenario
from streamer.errors import NeurotideError, suggest


def names() -> list[str]:
    found = (module.name for module in pkgutil.iter_modules(__path__))
    return [name.replace("_", "-") for name in found if not name.startswith("_")]


def make(name: str, seed: int) -> Scenario:
    return kind(name)(seed)


def kind(name: str) -> type[Scenario]:
    """The module's `SCENARIO`."""
    if name.casefold() not in names():
        raise NeurotideError(f"There is no scenario '{name}'. {suggest(name, names())}")
    module = importlib.import_module(f"{__name__}.{name.casefold().replace('-', '_')}")
    return module.SCENARIO
