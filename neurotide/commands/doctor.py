"""`neurotide doctor`."""

import platform
from collections.abc import Callable

import neurotide
from neurotide.console import say
from streamer.errors import NeurotideError


def doctor() -> None:
    """Check the installation, and say what to do about anything that is missing."""
    say(f"neurotide {neurotide.__version__}")
    say(f"Python {platform.python_version()} on {platform.platform()}")
    checks: dict[str, Callable[[], str]] = {
        "packages": _packages,
        "liblsl": _liblsl,
        "ZeroMQ": _zeromq,
        "Qt": _qt,
    }
    problems = 0
    for name, check in checks.items():
        try:
            say(f"{name}: {check()}")
        except (NeurotideError, ImportError) as error:
            say(f"{name}: PROBLEM. {error}")
            problems += 1
    if problems:
        raise NeurotideError(f"{problems} of {len(checks)} checks failed. The remedies are above.")


def _packages() -> str:
    from neurotide.provenance import library_versions

    versions = library_versions()
    if missing := " ".join(name for name, version in versions.items() if version is None):
        raise NeurotideError(f"Some are missing. Run `pip install {missing}`.")
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def _liblsl() -> str:
    import secrets

    from streamer.lsl import liblsl

    pylsl = liblsl.load()
    source_id = f"neurotide-doctor-{secrets.token_hex(4)}"
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("doctor", "Markers", 1, 0, "string", source_id))
    found = pylsl.resolve_byprop("source_id", source_id, timeout=3.0)
    del outlet
    if not found:
        raise NeurotideError(
            "It cannot find a stream of its own. Let the firewall pass UDP and TCP ports 16571 to "
            f"16635. {liblsl.scope()}"
        )
    major, minor = divmod(pylsl.library_version(), 100)
    return f"{major}.{minor}, and it finds a test stream. {liblsl.scope()}"


def _zeromq() -> str:
    import zmq

    from sinks.zeromq.address import DEFAULT_ADDRESS
    from sinks.zeromq.publisher import Publisher

    try:
        Publisher(DEFAULT_ADDRESS).close()
    except NeurotideError:
        return (
            f"{zmq.zmq_version()}. {DEFAULT_ADDRESS} is in use: give `run` another with --publish."
        )
    return f"{zmq.zmq_version()}, and {DEFAULT_ADDRESS} is free."


def _qt() -> str:
    from sinks.viewer.probe import why_no_window

    reason = why_no_window()
    return f"all but the viewer works, because {reason}" if reason else "a window can open."
