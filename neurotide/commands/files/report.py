"""`neurotide report`."""

import contextlib
import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from neurotide.commands.options import Unjudged
from neurotide.console import say
from streamer.errors import NeurotideError


def report(
    results: Annotated[
        Path, Argument(metavar="RESULTS", help="A .nc file from `analyze` or `run -o`.")
    ],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="The page; by default RESULTS.html."),
    ] = None,
    ignore_judgements: Unjudged = False,
) -> None:
    """Write a results file as one HTML page that works offline."""
    from neurotide.report.page import SIGNATURE, render
    from sinks.results.judgements import find_judgements

    if output is None or output.is_dir():
        output = (output or results.parent) / f"{results.stem}.html"
    draft = output.with_name(f"{output.name}.{os.getpid()}.part")
    try:
        if replaced := output.exists():
            with output.open("rb") as earlier:
                if earlier.read(len(SIGNATURE)) != SIGNATURE.encode():
                    raise NeurotideError(
                        f"{output} exists and is no report, so it is kept. Give -o another name."
                    )
        judgements = None if ignore_judgements else find_judgements(results)
        page = render(results, judgements)
        output.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(page.encode(errors="replace"))
        draft.replace(output)
    except OSError as error:
        raise NeurotideError(f"Cannot write {output}: {error}. Give -o another place.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    if judgements:
        say(f"Used the judgements in {judgements.path}: {judgements.summary()}.")
    say(f"{'Replaced' if replaced else 'Wrote'} {output}")
