"""`neurotide export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from neurotide.commands.options import Streams
from neurotide.console import say


def export(
    file: Annotated[Path, Argument(metavar="FILE", help="A recording.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="A new .fif, .edf or .vhdr file.")
    ],
    stream: Streams = None,
) -> None:
    """Write a recording as FIF, EDF or BrainVision, with its markers and gaps."""
    from sim.files import read
    from sinks import export

    export.export(read(file, stream=stream), output)
    say(f"Wrote {output}")
