"""`neurotide run`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from neurotide.commands.options import Duration, Network, PipelineName, Publish, Results, Speed
from neurotide.console import check_positive
from streamer.errors import NeurotideError


def run(
    pipeline: PipelineName,
    stream: Annotated[
        str | None, Option(metavar="NAME", help="The name or source id of an LSL stream.")
    ] = None,
    file: Annotated[
        Path | None, Option("--file", metavar="FILE", help="A recording to replay instead.")
    ] = None,
    markers: Annotated[
        list[str] | None, Option(metavar="NAME", help="A marker stream. May be repeated.")
    ] = None,
    sensors: Annotated[
        Path | None, Option(metavar="FILE", help="A recording with the places of the sensors.")
    ] = None,
    publish: Publish = None,
    output: Results = None,
    duration: Duration = None,
    view: Annotated[bool, Option("--view", help="Open the viewer.")] = False,
    speed: Speed = 1.0,
    timeout: Annotated[float, Option(metavar="S", help="How long to look for a stream.")] = 10.0,
    network: Network = False,
) -> None:
    """Run a pipeline on a live stream, or on a recording replayed in real time."""
    check_positive(duration=duration, speed=speed, timeout=timeout)
    if (stream is None) == (file is None):
        raise NeurotideError(
            "Give one source: --stream NAME or --file FILE. `neurotide streams` lists the names."
        )
    if stream and speed != 1:
        raise NeurotideError(
            "--speed is for --file. A live stream sets its own pace: leave it out."
        )
    from neurotide.pipeline import load
    from neurotide.session import Sender, Session
    from sinks.address import DEFAULT_ADDRESS
    from sinks.publisher import Publisher
    from streamer import lsl

    steps = load(pipeline)
    source: str | Sender = stream or ""
    if file is not None:
        from sim.files import read
        from sim.recording import Recording

        recording = Recording(read(file), duration=duration)
        whole = partial(recording.pieces, round(recording.description.rate))
        source, duration = Sender(recording.description, recording.pieces, speed, whole), None
    geometry = None
    if sensors is not None:
        from sim.files import read

        geometry = read(sensors).info
    lsl.load(network)
    default = DEFAULT_ADDRESS.replace("127.0.0.1", "0.0.0.0") if network else DEFAULT_ADDRESS
    publisher = Publisher(publish or default, network)
    session = Session(
        steps=steps, publisher=publisher, output=output, sensors=geometry, window=view
    )
    session.run(source, markers or (), duration, timeout)
