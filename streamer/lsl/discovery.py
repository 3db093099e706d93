"""Finding the streams that the user names."""

import threading
import time
from typing import Any

from streamer.errors import NeurotideError, listed, suggest
from streamer.lsl.liblsl import load, scope

_LOOK = 1.0  # a shorter look can miss outlets on this machine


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
