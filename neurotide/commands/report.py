"""`neurotide report`."""

import contextlib
import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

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
) -> None:
    """Write a results file as one HTML page that works offline."""
    from neurotide.report.page import SIGNATURE, render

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
        page = render(results)
        output.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(page.encode(errors="replace"))
        draft.replace(output)
    except OSError as error:
        raise NeurotideError(f"Cannot write {output}: {error}. Give -o another place.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    say(f"{'Replaced' if replaced else 'Wrote'} {output}")
