"""Loading liblsl, keeping it to this machine, and finding streams."""

import os
import re
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from streamer.errors import NeurotideError, listed, log, suggest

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
_LOOK = 1.0  # a shorter look can miss outlets on this machine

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
            if config := own_config():
                _scope = f"LSL follows the settings in {config}."
                if network:
                    log.warning("%s They win over --network and --host.", _scope)
            elif network:
                peers = ", ".join(["127.0.0.1", *hosts])
                pylsl.set_config_content(f"{_THE_LAB}[lab]\nKnownPeers = {{{peers}}}\n")
                _scope = (
                    "LSL looks at the whole local network; for a sender behind a second adapter "
                    "or a router, name its machine with --host ADDRESS."
                )
            else:
                pylsl.set_config_content(THIS_MACHINE)
                _scope = "LSL looks only at this machine; for a sender elsewhere, add --network."
    return pylsl


def scope() -> str:
    """A sentence on where LSL looks."""
    load()
    return str(_scope)


def queue_seconds(rate: float, channels: int) -> int:
    """How much signal liblsl should queue for a slow peer. It keeps the memory once it is used."""
    return int(min(360, max(10, _QUEUE_VALUES / (rate * channels))))


def in_sight(wait: float = _LOOK) -> list[Any]:
    """The `pylsl.StreamInfo` of every stream that answers within `wait` seconds."""
    return sorted(load().resolve_streams(wait), key=lambda info: (info.name(), info.source_id()))


def carries_signal(info: Any) -> bool:
    return info.nominal_srate() > 0 and info.channel_format() != load().cf_string


def _answers_to(info: Any) -> list[str]:
    name = info.name()
    return [name, info.source_id(), f"{name}@{info.source_id()}", f"{name}@{info.type()}"]


def matching(streams: list[Any], name: str, signal: bool) -> list[Any]:
    """The streams with this name, source id, `name@id` or `name@type`; if several, the fittest."""
    found = [info for info in streams if name in _answers_to(info)]
    found = [info for info in found if carries_signal(info) == signal] or found
    brain = [info for info in found if info.type().casefold() in ("eeg", "meg")]
    return brain if signal and brain else found


def find(
    signals: list[str],
    markers: list[str],
    timeout: float,
    stop: threading.Event,
    ours: bool = False,
) -> list[Any] | None:
    """Each signal stream, then each marker stream. None if `stop` was set first.

    If the streams are `ours`, their names are source ids that no other has, and the first answer
    will do.
    """
    wanted = [(name, True) for name in signals] + [(name, False) for name in markers]
    deadline = time.monotonic() + timeout
    while not stop.is_set():
        if ours and len(wanted) == 2:
            query = " or ".join(f"source_id='{name}'" for name, _ in wanted)
            streams = load().resolve_bypred(query, len(wanted), _LOOK)
        else:
            streams = in_sight()
        found = [matching(streams, name, kind) for name, kind in wanted]
        if all(found):
            chosen = [_only(name, infos) for (name, _), infos in zip(wanted, found, strict=True)]
            if len({info.uid() for info in chosen}) < len(chosen):
                raise NeurotideError(
                    f"One stream is named twice among {listed([*signals, *markers])}. Name each "
                    "once; `neurotide streams` lists them."
                )
            return chosen
        if time.monotonic() >= deadline:
            raise _not_found(wanted[found.index([])][0], streams, timeout)
    return None


def _only(name: str, infos: list[Any]) -> Any:
    if len(infos) > 1:
        choices = listed(f"'{i.source_id()}' ({i.type()} on {i.hostname()})" for i in infos)
        raise NeurotideError(
            f"{len(infos)} streams answer to '{name}'. Stop all but one, or choose by source id "
            f"(--source-id ID) or by type (NAME@TYPE): {choices}."
        )
    return infos[0]


def _not_found(name: str, streams: list[Any], waited: float) -> NeurotideError:
    names = [info.name() for info in streams]
    seen = "No stream is in sight: start the amplifier's LSL program, or `neurotide replay`."
    if names:
        hint = suggest(name, names)
        seen = f"In sight: {listed(names)}. {hint if hint.startswith('Did') else ''}".strip()
    return NeurotideError(f"Stream '{name}' was not found in {waited:g} s. {seen} {scope()}")
