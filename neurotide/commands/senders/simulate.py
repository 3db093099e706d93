"""`neurotide simulate`."""

from functools import partial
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
from neurotide.commands.senders.replay import send
from neurotide.console import check_positive, say
from streamer.errors import NeurotideError, refuse_to_replace

_FILE_SECONDS, _SNR = 60.0, 3.0


def simulate(
    scenario: ScenarioName = "bands",
    seed: Seed = 0,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="F.fif", help="Write a file (60 s by default) instead."),
    ] = None,
    onto: Annotated[
        Path | None,
        Option(metavar="FILE", help="With the scenario spikes: add them to this recording."),
    ] = None,
    snr: Annotated[
        float | None, Option(metavar="X", help="Of the spikes added with --onto.  [default: 3]")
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
    check_positive(duration=duration, speed=speed, snr=snr)
    if output and not output.name.endswith((".fif", ".fif.gz")):
        raise NeurotideError(f"Simulations are saved as FIF. End the name {output} with .fif.")
    if output and (like or fault):
        raise NeurotideError(
            "--like and --fault are for a stream. Leave them out, or leave out -o."
        )
    refuse_to_replace(output)
    if onto is None and snr is not None:
        raise NeurotideError(
            "--snr is that of added spikes. Give --onto FILE too, or leave it out."
        )
    if onto is not None and scenario.casefold() != "spikes":
        raise NeurotideError(
            f"Only spikes can be added to a recording. Use: neurotide simulate spikes --onto {onto}"
        )
    stream = name or f"sim-{scenario.casefold()}"
    if onto is None:
        from sim import scenarios

        simulation = scenarios.make(scenario, seed)
        if output is None:
            description = simulation.description(stream)
            pieces = partial(simulation.pieces, duration=duration)
            send(description, pieces, speed, wait, network, like, fault)
            return
        raw = simulation.raw(duration or _FILE_SECONDS)
    else:
        from sim.added_spikes import add_spikes
        from sim.files import read
        from sim.recording import Recording

        raw = read(onto)
        if duration is not None and duration < raw.duration:
            raw.crop(tmax=min(duration, raw.times[-1]), include_tmax=False)
        raw = add_spikes(raw, snr or _SNR, seed)
        if output is None:
            recording = Recording(raw, stream)
            send(recording.description, recording.pieces, speed, wait, network, like, fault)
            return
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        raw.save(output, fmt="double", verbose="error")
    except OSError as error:
        raise NeurotideError(f"Cannot write {output}: {error}. Choose another folder.") from None
    say(f"Wrote {output}: {raw.duration:g} s, with {len(raw.annotations)} events as annotations.")
