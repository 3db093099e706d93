"""`python -m benchmarks [NAME...]` runs each module that is named, or all, one at a time.

A benchmark's name is that of its file, whichever folder it lies in.
"""

import subprocess
import sys
import time
from pathlib import Path

import psutil

from benchmarks._common import machine


def run(name):
    """Whether it worked. Time that a virtual machine's host took away spoils any timing."""
    print(f"\n## {name}", flush=True)
    began, before = time.perf_counter(), psutil.cpu_times()
    failed = subprocess.run([sys.executable, "-m", found[name]]).returncode
    seconds = time.perf_counter() - began
    stolen = getattr(psutil.cpu_times(), "steal", 0) - getattr(before, "steal", 0)
    share = stolen / seconds / psutil.cpu_count()
    print(f"\n{name} took {seconds:.0f} s; the host took {share:.1%} of the cores.", flush=True)
    return not failed


here = Path(__file__).parent
found = {
    path.stem: ".".join(path.relative_to(here.parent).with_suffix("").parts)
    for path in sorted(here.rglob("[!_]*.py"))
}
if unknown := set(sys.argv[1:]) - set(found):
    sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(found)}.")
print(machine(), flush=True)
if failures := [name for name in sys.argv[1:] or found if not run(name)]:
    sys.exit(f"Failed: {', '.join(failures)}.")
