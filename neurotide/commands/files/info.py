"""`neurotide info`."""

import json
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from neurotide.commands.corrections import Flags, with_flags
from neurotide.commands.options import Streams
from neurotide.console import say, show_table
from streamer.errors import listed


@with_flags
def info(
    file: Annotated[Path, Argument(metavar="FILE", help="A recording.")],
    stream: Streams = None,
    as_json: Annotated[bool, Option("--json", help="For a program, in SI units.")] = False,
    *,
    flags: Flags,
) -> None:
    """Show what a recording holds, what each channel is taken for, and why."""
    from sim.file_facts import facts_of

    facts = facts_of(file, flags.parse(), stream)
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    kinds = Counter(channel["type"] for channel in facts["channels"])
    say(
        f"{file.name}: {facts['format']}, {facts['duration']:.10g} s at {facts['rate']:g} Hz, "
        + ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    )
    gaps = (f"{gap['duration']:g} s at {gap['time']:.3f} s" for gap in facts["gaps"])
    say(f"Gaps and breaks: {listed(gaps, 6) or 'none'}")
    markers = (f"{label[:40]!r} ({count}×)" for label, count in facts["markers"].items())
    say(f"Markers: {listed(markers, 12) or 'none'}\n")
    header = ["channel", "type", "size", "position, mm", "because"]
    show_table(header, [_row(channel) for channel in facts["channels"]])
    assumed: dict[tuple[str, str], list[str]] = {}
    for channel in facts["channels"]:
        for what, guess in channel["assumed"].items():
            assumed.setdefault((what, guess["why"]), []).append(channel["name"])
    for (what, why), names in assumed.items():
        flag = f'--types "{names[0]}=TYPE"' if what == "type" else "--unit [NAME=]UNIT"
        say(f"? The {what} of {listed(names, 4)} is assumed: {why}. Correct it with {flag}.")


def _row(channel: dict[str, Any]) -> list[str]:
    from streamer.channels.units import usual_unit

    factor, unit = usual_unit(channel["unit"])
    size = "no numbers" if channel["size"] is None else f"{factor * channel['size']:.3g} {unit}"
    return [
        channel["name"] + " (bad)" * channel["bad"],
        channel["type"] + " ?" * ("type" in channel["assumed"]),
        size + " ?" * ("unit" in channel["assumed"]),
        ", ".join(str(round(1e3 * metres)) for metres in channel["position"] or ()),
        channel["reason"],
    ]
