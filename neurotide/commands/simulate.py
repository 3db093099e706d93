"""`neurotide simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from neurotide.commands.options import (
    Duration,
    Fault,
    Like,
    Network,
    ScenarioName,
    Seed,
    Speed,
    StreamName,
    Wait,
)
from neurotide.commands.replay import send
from neurotide.console import check_positive, say
from streamer.errors import NeurotideError

_FILE_SECONDS = 60.0


def simulate(
    scenario: ScenarioName = "bands",
    seed: Seed = 0,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="F.fif", help="Write a file (60 s by default) instead."),
    ] = None,
    duration: Duration = None,
    name: StreamName = None,
    speed: Speed = 1.0,
    wait: Wait = False,
    network: Network = False,
    like: Like = None,
    fault: Fault = None,
) -> None:
    """A synthetic LSL stream or file, with its ground truth as markers or annotations."""
    check_positive(duration=duration, speed=speed)
    if output and not output.name.endswith((".fif", ".fif.gz")):
        raise NeurotideError(f"Simulations are saved as FIF. End the name {output} with .fif.")
    if output and (like or fault):
        raise NeurotideError(
            "--like and --fault are for a stream. Leave them out, or leave out -o."
        )
    if output and output.exists():
        raise NeurotideError(f"{output} exists, and is kept. Choose another name, or remove it.")
    from sim import scenarios

    simulation = scenarios.make(scenario, seed)
    if output is None:
        description = simulation.description(name or f"sim-{scenario.casefold()}")
        send(
            description,
            lambda size: simulation.pieces(size, duration),
            speed,
            wait,
            network,
            like,
            fault,
        )
        return
    raw = simulation.raw(duration or _FILE_SECONDS)
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        raw.save(output, fmt="double", verbose="error")
    except OSError as error:
        raise NeurotideError(f"Cannot write {output}: {error}. Choose another folder.") from None
    say(f"Wrote {output}: {raw.duration:g} s, with {len(raw.annotations)} events as annotations.")
