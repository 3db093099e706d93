"""Real-time EEG and MEG analysis. Research software, not a medical device.

The names in `__all__` are the public interface. All else may change between releases.
"""

import importlib
from typing import TYPE_CHECKING, Any

from neurotide import _import_path

_import_path.leave_current_folder()
_import_path.require("streamer")

from streamer import errors as _errors  # noqa: E402
from streamer.errors import NeurotideError  # noqa: E402

# Only a warning, since a script may need none of what is hidden.
for _message in _import_path.hidden("processors", "sim", "sinks"):
    _errors.log.warning("%s", _message)

if TYPE_CHECKING:
    from neurotide.api.analyze import analyze
    from neurotide.api.start import start
    from neurotide.api.train import train
    from sim.files import read
    from sinks.zeromq.subscriber import Subscriber
    from streamer.chunk import Chunk
    from streamer.result import Result, Schema, Variable
    from streamer.step import SignalStep, Step

__all__ = [
    "Chunk",
    "NeurotideError",
    "Result",
    "Schema",
    "SignalStep",
    "Step",
    "Subscriber",
    "Variable",
    "analyze",
    "read",
    "start",
    "train",
]

# Loaded on first use, so that the command line starts at once.
_HOMES = {
    "analyze": "neurotide.api.analyze",
    "read": "sim.files",
    "start": "neurotide.api.start",
    "train": "neurotide.api.train",
    "Subscriber": "sinks.zeromq.subscriber",
    "Chunk": "streamer.chunk",
    **dict.fromkeys(["Result", "Schema", "Variable"], "streamer.result"),
    **dict.fromkeys(["SignalStep", "Step"], "streamer.step"),
}
_NEEDS = {"analyze": ["sim", "sinks"], "read": ["sim"], "start": ["sinks"], "Subscriber": ["sinks"]}
_NEEDS["train"] = ["processors", "sim"]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("neurotide")
    if name not in _HOMES:
        raise AttributeError(f"module 'neurotide' has no attribute '{name}'")
    _import_path.require(*_NEEDS.get(name, ()))
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
