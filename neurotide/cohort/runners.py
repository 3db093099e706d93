"""Three ways to get jobs done. Each gives (number of the job, outcome) as they finish."""

import multiprocessing
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial

from neurotide._import_path import safe_children
from neurotide.cohort.job import Job, Outcome, work, work_elsewhere
from streamer.errors import NeurotideError

Outcomes = Generator[tuple[int, Outcome], None, None]
_DIED = "The process that read it died, perhaps for lack of memory. Try it alone."


def in_turn(jobs: Sequence[Job], progress: Callable[[int, float], None]) -> Outcomes:
    for number, job in enumerate(jobs):
        yield number, work(job, partial(progress, number))


def in_processes(jobs: Sequence[Job], count: int) -> Outcomes:
    """If a process dies, the jobs that were open are done again; at last each by itself."""
    left = dict(enumerate(jobs))
    while left:
        before = len(left)
        yield from _pool(left, count)
        if len(left) == before:
            number = next(iter(left))
            alone = {number: left.pop(number)}
            yield from _pool(alone, 1)
            yield from [(number, Outcome("failed", _DIED))] * len(alone)


def _pool(left: dict[int, Job], count: int) -> Outcomes:
    """Takes out of `left` what it finishes."""
    with safe_children():  # this starts multiprocessing's resource tracker
        pool = ProcessPoolExecutor(min(count, len(left)), multiprocessing.get_context("spawn"))
    others = set(multiprocessing.active_children())
    try:
        with safe_children():
            futures = {pool.submit(work_elsewhere, job): number for number, job in left.items()}
        for future in as_completed(futures):
            if future.exception() is None:
                del left[futures[future]]
                yield futures[future], future.result()
            elif not isinstance(future.exception(), BrokenProcessPool):
                future.result()
    except BrokenProcessPool:
        return
    finally:
        if left:  # on Ctrl-C, do not wait for the files in hand
            for child in set(multiprocessing.active_children()) - others:
                child.terminate()
        pool.shutdown(cancel_futures=True)


def on_cluster(jobs: Sequence[Job], address: str) -> Outcomes:
    """The workers need neurotide, and must see the files and the output under the same paths."""
    try:
        import distributed
    except ImportError:
        raise NeurotideError("--scheduler needs Dask. Run `pip install distributed`.") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise NeurotideError(
            f"No Dask scheduler answers at {address} ({error}). Start `dask scheduler`, and give "
            "the address that it prints."
        ) from None
    with client:
        futures = {client.submit(work_elsewhere, job, pure=False): n for n, job in enumerate(jobs)}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = Outcome("failed", _DIED)
            except Exception as error:  # the worker could not even start on it
                outcome = Outcome("failed", f"A worker failed ({error}). Check its installation.")
            yield futures[future], outcome
