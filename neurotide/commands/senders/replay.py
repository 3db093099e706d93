"""`neurotide replay`."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neurotide.commands.corrections import Flags, with_flags
from neurotide.commands.options import Fault, Like, Network, Speed, StreamName, Streams, Wait
from neurotide.console import check_positive, say
from neurotide.runs.ending import steady_output, stop_on_interrupt

if TYPE_CHECKING:
    from streamer.channels.description import Description
    from streamer.chunk import Source


@with_flags
def replay(
    file: Annotated[Path, Argument(metavar="FILE", help="A recording.")],
    name: StreamName = None,
    speed: Speed = 1.0,
    loop: Annotated[bool, Option("--loop", help="Start again at the end.")] = False,
    wait: Wait = False,
    network: Network = False,
    like: Like = None,
    fault: Fault = None,
    stream: Streams = None,
    *,
    flags: Flags,
) -> None:
    """Send a recording over LSL, named after the file, with its annotations as NAME-markers."""
    check_positive(speed=speed)
    from sim.recording import open_recording
    from sim.replay import looped

    recording = open_recording(file, flags.parse(), stream, name or "")
    pieces = (lambda size: looped(recording, size)) if loop else recording.pieces
    send(recording.description, pieces, speed, wait, network, like, fault)


def send(
    description: "Description",
    pieces: Callable[[int], "Source"],
    speed: float,
    wait: bool,
    network: bool,
    like: str | None,
    faults: list[str] | None,
) -> None:
    """Stream a source until its end or Ctrl-C."""
    from sim.faults import Faults
    from sim.replay import Replay
    from streamer.lsl import liblsl

    liblsl.load(network)
    sender = Replay(description, description.name, speed, like, Faults.parse(faults or ()))
    stop = threading.Event()
    with steady_output(), stop_on_interrupt(stop, lambda: True):
        say(
            f"Sending '{sender.name}' ({len(description)} channels at {description.rate:g} Hz) "
            f"and '{sender.markers_name}'{', once an inlet connects' * wait}. Ctrl-C stops."
        )
        if wait:
            sender.wait_for_consumer(stop)
        sender.play(pieces(sender.chunk_size), stop)
        sender.close(stop)
        say(f"Sent {sender.sent:,} samples.")
