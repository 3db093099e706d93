"""`neurotide analyze`."""

import contextlib
import glob
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neurotide.commands.corrections import Flags, with_flags
from neurotide.commands.options import MarkerDelay, PipelineName, Streams
from neurotide.console import complain, console, say
from streamer.errors import NeurotideError, listed

if TYPE_CHECKING:
    from neurotide.cohort.job import Job, Outcome

_VERBS = {"written": "Wrote", "replaced": "Replaced", "kept": "Kept, as it is up to date:"}


@with_flags
def analyze(
    pipeline: PipelineName,
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Recordings, folders or a BIDS tree.")
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder for DIR/<stem>.nc.")
    ],
    jobs: Annotated[int, Option("--jobs", "-j", min=1, help="Processes to use.")] = 1,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask cluster instead.")
    ] = None,
    stream: Streams = None,
    marker_delay: MarkerDelay = None,
    *,
    flags: Flags,
) -> None:
    """Run a pipeline on recordings, as fast as it can. Run it again to resume."""
    if output.exists() and not output.is_dir():
        raise NeurotideError(f"{output} is a file. Give -o a folder.")
    from neurotide.cohort import inputs, table
    from neurotide.cohort.job import Job
    from neurotide.pipeline import entries, load

    steps, corrections = entries(pipeline), flags.parse()
    load(steps)  # a wrong pipeline is one error, not one for each file
    found = inputs.find(files)
    work = [
        Job(file, output / f"{name}.nc", steps, corrections, stream, Path.cwd(), marker_delay)
        for file, name in zip(found, inputs.name_outputs(found), strict=True)
    ]
    outcomes = _do(work, jobs, scheduler)
    if len(work) == 1 and outcomes[0].error:
        raise NeurotideError(outcomes[0].error)
    if len(work) > 1 or files[0] != found[0]:
        rows = [
            {"recording": str(job.file), "results": "" if done.error else job.target.name}
            | {"error": done.error, **done.row}
            for job, done in zip(work, outcomes, strict=True)
        ]
        try:
            output.mkdir(parents=True, exist_ok=True)
            table.write(output / table.NAME, rows)
        except OSError as error:
            raise NeurotideError(
                f"Cannot write the summary: {error}. Close it, and run again."
            ) from None
        say(f"Wrote {output / table.NAME}")
    if failed := [str(job.file) for job, done in zip(work, outcomes, strict=True) if done.error]:
        raise NeurotideError(f"{len(failed)} of {len(work)} recordings failed: {listed(failed)}.")


def _do(work: Sequence["Job"], processes: int, scheduler: str | None) -> list["Outcome"]:
    from rich import progress

    from neurotide.cohort import runners

    title = progress.TextColumn("{task.description}", markup=False)
    columns = (
        title,
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    done: dict[int, Outcome] = {}
    hidden = not console(errors=True).is_terminal
    with progress.Progress(
        *columns, console=console(errors=True), transient=True, disable=hidden
    ) as bar:
        task = bar.add_task(f"0 of {len(work)}", total=len(work))
        if scheduler:
            outcomes = runners.on_cluster(work, scheduler)
        elif processes > 1 and len(work) > 1:
            outcomes = runners.in_processes(work, processes)
        else:
            outcomes = runners.in_turn(work, lambda n, share: bar.update(task, completed=n + share))
        with contextlib.closing(outcomes):
            for number, outcome in outcomes:
                job, done[number] = work[number], outcome
                bar.update(task, completed=len(done), description=f"{len(done)} of {len(work)}")
                for warning in outcome.warnings:
                    complain(f"{job.file}: {warning}", "warning")
                if not outcome.error:
                    say(f"{_VERBS[outcome.state]} {job.target}")
                elif len(work) > 1:
                    complain(f"{job.file}: " * (str(job.file) not in outcome.error) + outcome.error)
    for job in work:  # what a killed worker, or an earlier run, left
        for draft in job.target.parent.glob(f"{glob.escape(job.target.name)}.????????.part"):
            draft.unlink(missing_ok=True)
    return [done[number] for number in range(len(work))]
