"""The work on one recording, wherever it runs."""

import hashlib
import json
import logging
import os
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import msgspec

from neurotide import provenance
from neurotide._import_path import change_folder
from neurotide.cohort.table import summarise
from neurotide.pipeline import load
from neurotide.runs.offline import run_through
from sim.recording import open_recording
from sinks.results.judgements import set_aside
from sinks.results.netcdf_file import ResultsFile, attributes
from streamer.channels.corrections import Corrections
from streamer.errors import NeurotideError, log


@dataclass(frozen=True)
class Job:
    """Everything is plain data, so that it can go to another process or machine."""

    file: Path
    target: Path
    steps: list[dict[str, Any]]
    corrections: Corrections
    streams: list[str] | None
    folder: Path  # from which relative paths count
    marker_delay: float | None = None


@dataclass
class Outcome:
    """`state` is `written`, `replaced`, `kept` (from an earlier run) or `failed`."""

    state: str
    error: str = ""
    warnings: list[str] = field(default_factory=list)
    row: dict[str, Any] = field(default_factory=dict)


def work(job: Job, progress: Callable[[float], None] | None = None, alone: bool = True) -> Outcome:
    """Make the results file, unless it is there from the same input, settings and software."""
    try:
        key = _fingerprint(job)
        before = attributes(job.target)
        if before.get("fingerprint") == key and before.get("complete"):
            state = "kept"
        else:
            state = "replaced" if job.target.exists() else "written"
            _analyze(job, key, progress, alone)
        return Outcome(state, row=summarise(job.target))
    except NeurotideError as error:
        return Outcome("failed", str(error))
    except Exception as error:  # one file must not end a cohort
        if os.environ.get("NEUROTIDE_DEBUG"):
            raise
        return Outcome("failed", f"{type(error).__name__}: {error}. NEUROTIDE_DEBUG=1 shows where.")


def work_elsewhere(job: Job) -> Outcome:
    """`work` in a worker, with its warnings kept for the command to show."""
    from threadpoolctl import threadpool_limits

    change_folder(job.folder)
    with _warnings() as warnings, threadpool_limits(1, "blas"):
        return replace(work(job, alone=False), warnings=warnings)


def _analyze(job: Job, key: str, progress: Callable[[float], None] | None, alone: bool) -> None:
    """The target appears, or is replaced, only when the new results are whole."""
    recording = open_recording(
        job.file, job.corrections, job.streams, marker_delay=job.marker_delay
    )
    target = job.target
    draft = target.with_name(f"{target.name}.{secrets.token_hex(4)}.part")
    sink = ResultsFile(draft, {"fingerprint": key})
    try:
        failures = run_through(
            recording, load(job.steps), sink, progress=progress, isolate=True, alone=alone
        )
        if failures and attributes(target).get("complete"):
            target = target.with_suffix(".incomplete.nc")
        set_aside(target, draft)
        draft.replace(target)
    except OSError as error:
        raise NeurotideError(f"Cannot write {target}: {error}. Choose another folder.") from None
    finally:
        if draft.exists():
            draft.unlink()
    if failures:
        raise NeurotideError(f"{' '.join(failures)} The other steps' results are in {target}.")


def _fingerprint(job: Job) -> str:
    """Changes with the recording and its companion files, the settings and their files, and us."""
    named = [Path(v) for step in job.steps for v in step.values() if isinstance(v, str)]
    if job.corrections.montage:
        named.append(Path(job.corrections.montage))
    stem = job.file.name.split(".")[0]
    beside = job.file.parent.iterdir() if job.file.exists() else ()
    files = [
        path for path in beside if path.name.split(".")[0] == stem and path.suffix not in _OURS
    ]
    files += [path for path in named if path.suffix and os.path.isfile(path)]  # noqa: PTH113 (any text)
    files += job.file.iterdir() if job.file.is_dir() else ()
    sensors = job.corrections.sensors
    facts = [
        job.file.name,
        sorted(
            (path.name, path.stat().st_size, path.stat().st_mtime_ns)
            for path in files
            if path.is_file()
        ),
        job.steps,
        job.streams,
        asdict(replace(job.corrections, sensors=None)),
        sensors and json.dumps(sensors.to_json_dict(), default=str),
        provenance.about(),
        *([] if job.marker_delay is None else [job.marker_delay]),
    ]
    return hashlib.sha256(msgspec.json.encode(facts)).hexdigest()


_OURS = (".nc", ".part", ".html", ".jsonl")  # results may be written beside the recordings


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """Of this thread: a Dask worker may have several, each with a job."""
    messages: list[str] = []
    thread = threading.get_ident()

    class Keep(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if threading.get_ident() == thread:
                messages.append(record.getMessage())

    log.addHandler(handler := Keep(logging.WARNING))
    try:
        yield messages
    finally:
        log.removeHandler(handler)
