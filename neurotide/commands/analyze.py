"""`neurotide analyze`."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from neurotide.commands.corrections import Flags, with_flags
from neurotide.commands.options import PipelineName, Streams
from neurotide.console import complain, console, say
from streamer.errors import NeurotideError

if TYPE_CHECKING:
    from sim.recording import Recording


@with_flags
def analyze(
    pipeline: PipelineName,
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Recordings.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder for DIR/<stem>.nc.")
    ],
    stream: Streams = None,
    *,
    flags: Flags,
) -> None:
    """Run a pipeline on recordings, as fast as it can."""
    from rich.progress import (
        BarColumn,
        Progress,
        TaskProgressColumn,
        TextColumn,
        TimeRemainingColumn,
    )

    from neurotide.pipeline import load
    from sim.recording import open_recording

    corrections = flags.parse()
    load(pipeline)  # a wrong pipeline is one error, not one for each file
    failed = 0
    name = TextColumn("{task.description}", markup=False)
    columns = (name, BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    for target, file in _targets(files, output).items():
        replaced = target.exists()
        try:
            recording = open_recording(file, corrections, stream)
            with Progress(*columns, console=console(errors=True), transient=True) as bar:
                task = bar.add_task(file.name, total=1.0)
                _analyze(pipeline, recording, target, partial(_advance, bar, task))
        except NeurotideError as error:
            if len(files) == 1:
                raise
            complain(f"{file}: {error}")
            failed += 1
        else:
            say(f"{'Replaced' if replaced else 'Wrote'} {target}")
    if failed:
        raise NeurotideError(f"{failed} of {len(files)} recordings failed, as told above.")


def _targets(files: list[Path], folder: Path) -> dict[Path, Path]:
    """The recording for each results file."""
    if folder.exists() and not folder.is_dir():
        raise NeurotideError(f"{folder} is a file. Give -o a folder.")
    by_stem: dict[str, Path] = {}
    for file in files:
        other = by_stem.setdefault(_stem(file).casefold(), file)
        if other.resolve() != file.resolve():
            raise NeurotideError(
                f"{other} and {file} would share {_stem(file)}.nc. Analyze them into two folders."
            )
    return {folder / f"{_stem(file)}.nc": file for file in by_stem.values()}


def _stem(file: Path) -> str:
    return Path(file.name.removesuffix(".gz")).stem


def _advance(bar: Any, task: Any, done: float) -> None:
    bar.update(task, completed=done)


def _analyze(
    pipeline: str, recording: "Recording", target: Path, progress: Callable[[float], None]
) -> None:
    """`target` appears, or is replaced, only when the new results are whole."""
    from neurotide._analyze import run_through
    from neurotide.pipeline import load
    from sinks.results_file import ResultsFile

    draft = target.with_name(f"{target.name}.{os.getpid()}.part")
    try:
        failures = run_through(recording, load(pipeline), ResultsFile(draft), None, progress, True)
        if failures and target.exists():
            target = target.with_suffix(".incomplete.nc")
        draft.replace(target)
    except OSError as error:
        raise NeurotideError(f"Cannot write {target}: {error}. Choose another folder.") from None
    finally:
        if draft.exists():
            draft.unlink()
    if failures:
        raise NeurotideError(f"{' '.join(failures)} The other steps' results are in {target}.")
