"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def _checked_delay(seconds: float | None) -> float | None:
    if seconds is None:
        return None
    from streamer.engine.marker_delay import checked_delay

    return checked_delay(seconds)


PipelineName = Annotated[
    str, Argument(metavar="PIPELINE", help="A preset, such as bands, or a TOML file.")
]
ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="What to simulate, such as bands.")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same signal.")]
Duration = Annotated[float | None, Option(metavar="S", help="Stop after this many seconds.")]
Network = Annotated[
    bool, Option("--network", help="Reach beyond this machine, to the lab's network.")
]
Publish = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Where results go out.  [default: tcp://127.0.0.1:5555]"),
]
Results = Annotated[
    Path | None, Option("--output", "-o", metavar="F.nc", help="Also keep the results in a file.")
]
StreamName = Annotated[str | None, Option("--name", metavar="NAME", help="Of the LSL stream.")]
Speed = Annotated[float, Option(metavar="X", help="Times as fast as real time.")]
Wait = Annotated[bool, Option("--wait", help="Start when the first inlet connects.")]
Record = Annotated[
    Path | None, Option(metavar="F.xdf", help="Keep the samples and markers as they came.")
]
MarkerDelay = Annotated[
    float | None,
    Option(
        metavar="S",
        help="Move markers and triggers this much later; `neurotide delay` measures it.",
        callback=_checked_delay,
    ),
]
Keys = Annotated[
    Path | None, Option(metavar="DIR", help="Encrypt results with the keys of `neurotide keys`.")
]
Streams = Annotated[
    list[str] | None, Option("--stream", metavar="NAME", help="Which stream of an XDF file.")
]
Hosts = Annotated[
    list[str] | None,
    Option(
        "--host", metavar="ADDRESS", help="With --network, a machine that LSL should ask by name."
    ),
]
Timeout = Annotated[float, Option(metavar="S", help="How long to look for a stream.")]
Like = Annotated[
    str | None, Option(metavar="SENDER", help="Imitate a sender, such as openbci, muse or biosemi.")
]
Fault = Annotated[
    list[str] | None,
    Option(metavar="KIND[=SIZE]", help="Inject dropout, nan, restart, jitter, drift or lumps."),
]
Unjudged = Annotated[
    bool, Option("--ignore-judgements", help="Do not use the judgements of `neurotide review`.")
]
