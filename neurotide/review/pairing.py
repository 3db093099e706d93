"""Opening a recording as it was read for its results, and only if they are its own."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from neurotide.report.results import Group, is_live, opened
from neurotide.review.likeness import Unlike, compare
from sim.recording import Recording, open_recording
from sinks.results.detections import read_detections
from sinks.results.judgements import Judgements
from streamer.channels.corrections import Corrections
from streamer.errors import NeurotideError, log

_KEPT = ("labels", "types", "units", "rate", "bads")  # positions change no trace


def pair(
    file: Path, results: Path, given: Corrections, streams: list[str] | None, remedy: str = ""
) -> tuple[Recording, Judgements]:
    """The recording, and the judgements of the results. `given` outweighs what they have stored."""
    with opened(results) as root:
        if (detections := read_detections(results)) is None:
            raise NeurotideError(
                f"{results} has no `spikes` step, and so no events to judge. Leave it out, and "
                "the detector is run first."
            )
        try:
            recording = _open(file, root, detections.step, given, streams)
        except Unlike as why:
            remedy = remedy or (
                "Give the recording that they were made from, or leave them out to run the "
                "detector on this one."
            )
            if file.suffix.casefold() == ".xdf":
                remedy += " If they were made with --stream, give the same here."
            raise NeurotideError(
                f"The results in {results} are of another recording than {file}: {why}. {remedy}"
            ) from None
        if not root.attrs.get("complete", 1):
            log.warning(
                "The run that made %s did not end in good order, and may lack events.", results
            )
    return recording, Judgements(results, detections)


def stored_corrections(root: Group) -> Corrections:
    """Those that change the traces."""
    stated: dict[str, Any] = root.parsed("corrections", {})
    if is_live(root) and stated and not stated.keys() <= vars(Corrections()).keys():
        stated = next(iter(stated.values()))  # they are by stream
    fields: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in stated.items() if k in _KEPT
    }
    return Corrections(**fields)


def outweigh(stored: Corrections, given: Corrections) -> Corrections:
    return replace(stored, **{key: getattr(given, key) for key in given.stated()})


def _open(
    file: Path, root: Group, step: str, given: Corrections, streams: list[str] | None
) -> Recording:
    """An exported copy, and the recording of a live run, have the corrections in them already."""
    stored = stored_corrections(root)
    ways = [outweigh(stored, given), given]
    if is_live(root) and file.suffix.casefold() == ".xdf":
        ways.reverse()
    found: list[tuple[float, Corrections, Recording]] = []
    failures: list[Exception] = []
    for corrections in ways[: 1 if ways[0] == ways[1] else 2]:
        try:
            recording = open_recording(file, corrections, streams)
            found.append((compare(root, step, recording), corrections, recording))
        except (Unlike, NeurotideError) as error:
            failures.append(error)
        if found and (given.units or _is_one(found[-1][0])):
            break
    if not found:
        raise next((error for error in failures if isinstance(error, Unlike)), failures[0])
    scale, corrections, recording = min(found, key=lambda way: abs(math.log(way[0])))
    if taken := [key for key in corrections.stated() if key not in given.stated()]:
        log.info("Correcting the recording's %s, as for the results.", " and ".join(taken))
    if not _is_one(scale):
        log.warning(
            "The traces are %.3g times as large as they were for the results. If their unit is "
            "wrong, set it with --unit.",
            scale,
        )
    return recording


def _is_one(scale: float) -> bool:
    return math.isclose(scale, 1, rel_tol=0.02)
