"""What the benchmarks share. Importing it keeps LSL on this machine, for child processes too."""

import atexit
import os
import platform
import tempfile
import time
from pathlib import Path

from streamer.lsl import liblsl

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


def best_time(work, repeats=3):
    """The shortest of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def table(title, header, rows):
    """Print a table in Markdown, as the docs hold it."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
