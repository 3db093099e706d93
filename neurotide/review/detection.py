"""Results for a recording that comes without any."""

import secrets
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from neurotide.cohort.inputs import name_outputs
from neurotide.report.results import opened
from neurotide.review.pairing import outweigh, stored_corrections
from streamer.channels.corrections import Corrections
from streamer.errors import NeurotideError


def place_for(file: Path, folder: Path | None) -> Path:
    """Where the results are, or will be: in `folder`; else beside the recording; else here."""
    name = f"{name_outputs([file])[0]}-spikes.nc"
    folders = [folder] if folder else [file.parent, Path()]
    for place in folders:
        if (place / name).exists():
            return place / name
    for place in folders:
        trial = place / f"{name}.{secrets.token_hex(4)}.part"
        try:
            place.mkdir(parents=True, exist_ok=True)
            trial.touch()
            trial.unlink()
        except OSError as error:
            why = error.strerror or error
        else:
            return place / name
    raise NeurotideError(
        f"Cannot keep the results in {' or '.join(str(place.absolute()) for place in folders)}: "
        f"{why}. Give -o a folder that you may write to."
    )


def to_detect_with(results: Path, given: Corrections) -> Corrections | None:
    """None if the results are there, and `given` changes nothing of how they were made."""
    if not results.exists():
        return given
    with opened(results) as root:
        stored = stored_corrections(root)
    wanted = outweigh(stored, given)
    return None if replace(wanted, montage=None, sensors=None) == stored else wanted


def detect(
    file: Path,
    results: Path,
    corrections: Corrections,
    streams: list[str] | None,
    progress: Callable[[float], None],
) -> None:
    """The `spikes` step alone, which needs no positions."""
    from neurotide.cohort.job import Job, work

    job = Job(file, results, [{"use": "spikes"}], corrections, streams, Path.cwd())
    if error := work(job, progress).error:
        raise NeurotideError(error)
