"""The libraries that only some formats need."""

from importlib.util import find_spec

from streamer.errors import NeurotideError


def require(what: str, *modules: str) -> None:
    if missing := [name for name in modules if not find_spec(name)]:
        raise NeurotideError(
            f"{what} needs the package {missing[0]}. Install it with: "
            "pip install 'neurotide[formats]'"
        )
