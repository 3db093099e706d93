"""Loading liblsl, and keeping it to this machine."""

import atexit
import os
import re
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from streamer.errors import NeurotideError, log

# liblsl falls back to the whole site on a comment or an empty value, so this has neither.
THIS_MACHINE = """\
[ports]
IPv6 = disable
PortRange = 64
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -3
"""
_THE_LAB = "[ports]\nPortRange = 64\n[log]\nlevel = -3\n"
_QUEUE_VALUES = 1 << 24

OWN_SOURCES: set[str] = set()  # the ids under which this process sends results
_lock = threading.Lock()
_scope: str | None = None


def own_config() -> Path | None:
    """The user's own liblsl settings, which always win."""
    if named := os.environ.get("LSLAPICFG"):
        if not Path(named).is_file():
            raise NeurotideError(
                f"LSLAPICFG names {named}, which is not a file, and liblsl would then search the "
                "whole network. Correct the variable, or unset it."
            )
        return Path(named)
    folders = (Path(), Path.home() / "lsl_api", Path("/etc/lsl_api"))
    return next((f / "lsl_api.cfg" for f in folders if (f / "lsl_api.cfg").is_file()), None)


def load(network: bool = False, hosts: Sequence[str] = ()) -> ModuleType:
    """pylsl. liblsl reads its settings once, so the first call in a process fixes the scope."""
    global _scope
    if hosts and not network:
        raise NeurotideError("--host names another machine. Add --network to reach it.")
    if wrong := [host for host in hosts if not re.fullmatch(r"[\w.:-]+", host)]:
        raise NeurotideError(f"--host is '{wrong[0]}'. Give a host's name or its IP address.")
    try:
        import pylsl
    except (ImportError, RuntimeError, OSError) as error:
        raise NeurotideError(
            "liblsl could not be loaded. Run `pip install --upgrade pylsl`; if its wheel has no "
            "liblsl for this system, install liblsl and set PYLSL_LIB to the library's path."
        ) from error
    with _lock:
        if _scope is None:
            _allow_int64(pylsl.lib)
            if config := own_config():
                _scope = f"LSL follows the settings in {config}."
                if network:
                    log.warning("%s They win over --network and --host.", _scope)
            elif network:
                peers = ", ".join(["127.0.0.1", *hosts])
                _configure(pylsl, f"{_THE_LAB}[lab]\nKnownPeers = {{{peers}}}\n")
                _scope = (
                    "LSL looks at the whole local network; for a sender behind a second adapter "
                    "or a router, name its machine with --host ADDRESS."
                )
            else:
                _configure(pylsl, THIS_MACHINE)
                _scope = "LSL looks only at this machine; for a sender elsewhere, add --network."
    return pylsl


def _configure(pylsl: ModuleType, settings: str) -> None:
    try:
        pylsl.set_config_content(settings)
    except NotImplementedError:  # before 1.17.7, liblsl reads its settings only from a file
        with tempfile.NamedTemporaryFile("w", suffix="-lsl_api.cfg", delete=False) as file:
            file.write(settings)
        atexit.register(Path(file.name).unlink, missing_ok=True)
        os.environ["LSLAPICFG"] = file.name


def _allow_int64(bindings: ModuleType) -> None:
    """On Windows pylsl puts a stub in the place of this function, though liblsl has it."""
    bindings.fmt2pull_chunk[bindings.cf_int64] = bindings.lib.lsl_pull_chunk_l


def scope() -> str:
    """A sentence on where LSL looks."""
    load()
    return str(_scope)


def queue_seconds(rate: float, channels: int) -> int:
    """How much signal liblsl should queue for a slow peer. It keeps the memory once it is used."""
    return int(min(360, max(10, _QUEUE_VALUES / (rate * channels))))
