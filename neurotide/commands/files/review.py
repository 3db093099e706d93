"""`neurotide review`."""

import logging
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neurotide.commands.corrections import Flags, with_flags
from neurotide.commands.options import Streams
from neurotide.console import say
from streamer.errors import NeurotideError, log

if TYPE_CHECKING:
    from streamer.channels.corrections import Corrections

_TASK = "Looking for spikes"


@with_flags
def review(
    recording: Annotated[Path, Argument(metavar="RECORDING", help="It is only read.")],
    results: Annotated[
        Path | None,
        Argument(metavar="RESULTS.nc", help="Its spikes. Without them the detector runs first."),
    ] = None,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="DIR",
            help="Where the detector's results are kept.  [default: beside the recording]",
        ),
    ] = None,
    stream: Streams = None,
    *,
    flags: Flags,
) -> None:
    """Page through a recording, and accept, reject or add spikes."""
    if recording.suffix.casefold() == ".nc":
        raise NeurotideError(
            f"{recording} holds results, and no traces. Give the recording first: "
            f"neurotide review RECORDING {recording}"
        )
    if results and output:
        raise NeurotideError(
            "Judgements are kept beside the results. Leave -o out, or copy the results there."
        )
    from neurotide.review.pairing import pair

    given, remedy, checked = flags.parse(), "", False
    with _warning_once():
        if results is None:
            results, checked = _own_results(recording, output, given, stream)
            remedy = "Give -o another folder for this one's, or move them away."
        source, judgements = pair(recording, results, given, stream, remedy)
    judgements.check_writable()
    if not checked:
        _need_window()
    from sinks.viewer.review.launch import show

    say(f"Events: {judgements.summary()}. Judgements go to {judgements.path} as they are made.")
    show(source, judgements, recording.name)
    if judgements:
        named = shlex.quote(results.as_posix())
        say(f"Saved in {judgements.path}: {judgements.summary()}.")
        say(f"`neurotide export {named} -o spikes.csv` and `neurotide report {named}` use them.")


def _own_results(
    recording: Path, folder: Path | None, given: "Corrections", streams: list[str] | None
) -> tuple[Path, bool]:
    """Where they are, and whether they had to be made."""
    from neurotide.review import detection
    from sim.files import check_exists

    check_exists(recording)
    results = detection.place_for(recording, folder)
    if (corrections := detection.to_detect_with(results, given)) is None:
        say(f"Going on with the results in {results}")
        return results, False
    _need_window()
    from sinks.viewer.review.launch import waiting

    with waiting(f"{_TASK} in {recording.name}…") as show_share:

        def progress(share: float) -> None:
            log.info(_TASK, extra={"progress": share})
            show_share(share)

        detection.detect(recording, results, corrections, streams, progress)
    say(f"Wrote {results}")
    return results, True


@contextmanager
def _warning_once() -> Iterator[None]:
    """The recording may be opened more than once, and its reader warns each time."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        repeated = record.levelno >= logging.WARNING and record.getMessage() in said
        said.add(record.getMessage())
        return not repeated

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def _need_window() -> None:
    from sinks.viewer.probe import why_no_window

    if reason := why_no_window():
        raise NeurotideError(f"The review needs a window, and {reason}")
