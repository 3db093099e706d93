"""`neurotide head`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from neurotide.console import say
from streamer.errors import NeurotideError, refuse_to_replace


def head(
    recording: Annotated[
        Path, Argument(metavar="RECORDING", help="Gives the sensors and the head position.")
    ],
    subject: Annotated[
        Path, Option(metavar="DIR", help="The FreeSurfer subject's folder, which holds surf/.")
    ],
    bem: Annotated[
        Path, Option(metavar="F.fif", help="BEM surfaces or their solution; three layers for EEG.")
    ],
    trans: Annotated[Path, Option(metavar="F.fif", help="The coregistration of head and MRI.")],
    output: Annotated[Path, Option("--output", "-o", metavar="F-fwd.fif", help="What to write.")],
    spacing: Annotated[
        str, Option(metavar="NAME", help="Of the sources: ico5 is 3 mm apart, oct6 5 mm.")
    ] = "ico5",
) -> None:
    """Make a subject's own head model, for the `head` setting of a step."""
    if not output.name.endswith((".fif", ".fif.gz")):
        raise NeurotideError(f"Head models are saved as FIF. End the name {output} with -fwd.fif.")
    refuse_to_replace(output)
    from processors.head.subject import make_forward
    from sim.files import read

    forward = make_forward(read(recording).info, subject, bem, trans, spacing)
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        forward.save(output, verbose="error")
    except OSError as error:
        raise NeurotideError(f"Cannot write {output}: {error}. Choose another folder.") from None
    say(f"Wrote {output}: {forward['nsource']} sources, {forward['nchan']} channels.")
    say(f"Use it in a step with: head = '{output}'")
