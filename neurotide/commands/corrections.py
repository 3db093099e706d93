"""The flags for what a stream or a file leaves out or gets wrong."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from streamer.errors import NeurotideError

if TYPE_CHECKING:
    from streamer.channels.corrections import Corrections


def _flag(name: str, metavar: str, text: str, hidden: bool = False) -> Any:
    return Annotated[
        list[str] | None, Option(f"--{name}", metavar=metavar, help=text, hidden=hidden)
    ]


_FLAGS = {
    "unit": _flag("unit", "[NAME=]UNIT", "Of the values, such as uV, or '0.02 uV' for counts."),
    "labels": _flag("labels", "A,B,...", "The channels' names, in order."),
    "types": _flag("types", "NAME=TYPE,...", "Such as ch9=emg; or one type for each channel."),
    "montage": _flag("montage", "NAME", "A standard montage, or a file of electrode positions."),
    "sensors": _flag("sensors", "FILE", "A recording with the places of the sensors."),
    "bad": _flag("bad", "A,B,...", "Channels to treat as bad."),
    "rate": _flag("rate", "HZ", "The true sampling rate."),
}


@dataclass
class Flags:
    """As they were typed. A value is for the first stream, unless it begins with `STREAM:`."""

    unit: list[str]
    labels: list[str]
    types: list[str]
    montage: list[str]
    sensors: list[str]
    bad: list[str]
    rate: list[str]

    def per_stream(self, streams: Sequence[str]) -> dict[str, "Corrections"]:
        def own(values: list[str], stream: str) -> list[str]:
            prefixes = tuple(f"{name}:" for name in streams)
            plain = [v for v in values if not v.startswith(prefixes)] * (stream == streams[0])
            return plain + [v[len(stream) + 1 :] for v in values if v.startswith(f"{stream}:")]

        return {
            stream: Flags(*(own(getattr(self, f.name), stream) for f in fields(self))).parse()
            for stream in streams
        }

    def parse(self) -> "Corrections":
        from streamer.channels.corrections import Corrections

        sensors = None
        if self.sensors:
            from sim.files import read

            sensors = read(Path(self.sensors[-1])).info
        types = _items(self.types)
        in_order = len(types) > 1 and not any("=" in item for item in types)
        return Corrections(
            labels=tuple(_items(self.labels)),
            types=tuple(types) if in_order else _pairs(types),
            units=_pairs([value.strip() for value in self.unit]),
            rate=_rate(self.rate[-1]) if self.rate else None,
            bads=tuple(filter(None, _items(self.bad))),
            montage=self.montage[-1] if self.montage else None,
            sensors=sensors,
        )


def with_flags(command: Callable[..., None], hidden: Sequence[str] = ()) -> Callable[..., None]:
    """Put the flags in the place of a command's parameter `flags`. `hidden` ones have no help."""

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        command(flags=Flags(**{key: arguments.pop(key, None) or [] for key in _FLAGS}), **arguments)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "flags"]
    added = [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for key, annotation in (_FLAGS | {k: _flag(k, "", "", True) for k in hidden}).items()
    ]
    wrapped.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapped.__annotations__ = {p.name: p.annotation for p in (*own, *added)}
    return wrapped


def _items(values: list[str]) -> list[str]:
    return [item.strip() for value in values for item in value.split(",")]


def _pairs(items: list[str]) -> dict[str, str]:
    return {name.strip(): value.strip() for name, _, value in (i.rpartition("=") for i in items)}


def _rate(text: str) -> float:
    try:
        rate = float(text.casefold().removesuffix("hz"))
    except ValueError:
        rate = 0.0
    if not 0 < rate < 1e7:
        raise NeurotideError(
            f"--rate is '{text}'. Give the samples a second, such as 250 or 300.307."
        )
    return rate
