"""`neurotide export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from neurotide.commands.corrections import Flags, with_flags
from neurotide.commands.options import Streams
from neurotide.console import say
from streamer.errors import NeurotideError


@with_flags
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
    stream: Streams = None,
    *,
    flags: Flags,
) -> None:
    """Write a recording as FIF, EDF or BrainVision; or the spikes of a results file as a table."""
    if file.suffix.casefold() == ".nc":
        from sinks.events import export_events

        say(f"Wrote {export_events(file, output)} events to {output}")
        return
    from sim.files import read_corrected
    from sinks import export

    corrections = flags.parse()
    if corrections.montage or corrections.sensors is not None or corrections.bads:
        raise NeurotideError(
            "An export takes --unit, --labels, --types and --rate. Leave out the rest."
        )
    export.export(read_corrected(file, corrections, stream), output)
    say(f"Wrote {output}")
