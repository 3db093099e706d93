"""What the benchmarks share. Importing it keeps LSL on this machine, for child processes too."""

import atexit
import os
import platform
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

from streamer.lsl import liblsl

ROUNDS = 5
DATA = Path(os.environ.get("NEUROTIDE_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

_scratch = tempfile.TemporaryDirectory(prefix="neurotide-bench-")
atexit.register(_scratch.cleanup)
SCRATCH = Path(_scratch.name)
(SCRATCH / "lsl_api.cfg").write_text(liblsl.THIS_MACHINE)
if "PYTEST_VERSION" not in os.environ:  # a test that borrows from here is confined already
    os.environ["LSLAPICFG"] = str(SCRATCH / "lsl_api.cfg")
os.environ.setdefault("NEUROTIDE_CACHE", str(SCRATCH / "cache"))


def machine():
    import numpy  # noqa: F401 (loads BLAS)
    from threadpoolctl import threadpool_info

    kernels = {pool.get("architecture", pool["internal_api"]) for pool in threadpool_info()}
    return (
        f"{os.cpu_count()} cores, {platform.machine()}, {platform.system()}, "
        f"Python {platform.python_version()}, BLAS kernel {', '.join(sorted(kernels))}"
    )


def seconds_of(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def median_time(work):
    return statistics.median(seconds_of(work) for _ in range(ROUNDS))


def in_turns(ways, rounds=ROUNDS):
    """What each way gives in each round. They take turns, so that a busy host hits all alike."""
    given = [[way() for way in ways.values()] for _ in range(rounds)]
    return dict(zip(ways, map(list, zip(*given, strict=True)), strict=True))


def timed_in_turns(ways, rounds=ROUNDS):
    """Each way's seconds, as an array."""
    import numpy as np

    times = in_turns({name: partial(seconds_of, way) for name, way in ways.items()}, rounds)
    return {name: np.array(own) for name, own in times.items()}


def spread(values, digits=2):
    """The median, and the range."""
    low, middle, high = (f"{f(values):,.{digits}f}" for f in (min, statistics.median, max))
    return f"{middle} ({low}–{high})"


def memory_of(process):
    """Bytes of a `psutil.Process` and of its workers; none once it has ended."""
    import psutil

    try:
        return sum(own.memory_info().rss for own in (process, *process.children()))
    except psutil.Error:
        return 0


def table(title, header, rows):
    """Print a table in Markdown, as the docs hold it."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
