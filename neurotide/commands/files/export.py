"""`neurotide export`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from neurotide.commands.corrections import Flags, with_flags
from neurotide.commands.options import MarkerDelay, Streams, Unjudged
from neurotide.console import say
from streamer.errors import NeurotideError, log


@partial(with_flags, hidden=("montage", "sensors", "bad"))
def export(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A recording, or a results file with spikes.")
    ],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A new .fif, .edf or .vhdr file; for spikes .csv, .txt or -annot.fif.",
        ),
    ],
    bids: Annotated[
        str | None,
        Option(metavar="sub-01_task-rest", help="Write it under this name in the BIDS tree -o."),
    ] = None,
    stream: Streams = None,
    marker_delay: MarkerDelay = None,
    accepted: Annotated[
        bool, Option("--accepted", help="Only the events that a review accepted or added.")
    ] = False,
    ignore_judgements: Unjudged = False,
    *,
    flags: Flags,
) -> None:
    """Write a recording as FIF, EDF, BrainVision or BIDS; or the spikes of results as a table."""
    if file.suffix.casefold() == ".nc":
        _export_events(file, output, accepted, ignore_judgements)
        return
    if accepted or ignore_judgements:
        raise NeurotideError(
            f"Judgements belong to results, and {file} is a recording. Give its .nc file."
        )
    from sim.files import read_corrected
    from sim.readback import changes
    from sim.readers.extras import require
    from sim.recording import with_markers_moved
    from sinks.export import recording
    from sinks.export.bids import export_bids

    corrections = flags.parse()
    if corrections.montage or corrections.sensors is not None or corrections.bads:
        raise NeurotideError(
            "An export takes --unit, --labels, --types, --rate and --marker-delay. "
            "Leave out the rest."
        )
    raw = read_corrected(file, corrections, stream)
    raw = with_markers_moved(raw, marker_delay)
    if bids:
        require("Writing BIDS", "mne_bids")
        output = export_bids(raw, output, bids)
    else:
        recording.export(raw, output)
    for change in changes(raw, output):
        log.warning("In %s, %s.", output.name, change)
    say(f"Wrote {output}")


def _export_events(results: Path, output: Path, accepted: bool, ignore_judgements: bool) -> None:
    from sinks.export.events import export_events
    from sinks.results.judgements import find_judgements

    judgements = None if ignore_judgements else find_judgements(results)
    if accepted and not judgements:
        raise NeurotideError(
            f"--accepted needs judgements. Make them with `neurotide review RECORDING {results}`, "
            "and do not ignore them."
        )
    count = export_events(results, output, judgements, accepted)
    if judgements:
        say(f"Used the judgements in {judgements.path}: {judgements.summary()}.")
        if accepted:
            say("Rejected and unjudged events are left out.")
        elif output.suffix.casefold() == ".csv":
            say("The table has every event, rejected ones too: see its column `judgement`.")
        else:
            say("Rejected events are left out.")
    say(f"Wrote {count} events to {output}")
