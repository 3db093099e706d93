"""Sharing the cores, the memory and the interpreter, so that the fast lane comes first."""

import contextlib
import ctypes
import gc
import os
import platform
import struct
import sys
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

_NICENESS = 5  # with more, a lane that holds the GIL could be starved by other programs
_NICENESS_APART = 10
_OFTEN = 2000  # new objects between collections, each of which is then brief
_SLICE = 100_000_000  # ns, the longest that Linux grants
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # Python has no wrapper for this system call


def cores_for_each(heavy_steps: int) -> int:
    """How many threads a step may keep busy, without taking cores from the other heavy ones."""
    return max(1, (os.cpu_count() or 1) // max(1, heavy_steps))


def give_way(process: int = 0) -> None:
    """Put a new process, or this thread, behind the others. Only Linux can do that."""
    if sys.platform != "linux":
        return
    niceness = min(19, os.nice(0) + (_NICENESS_APART if process else _NICENESS))
    with contextlib.suppress(OSError):  # it has ended already
        os.setpriority(os.PRIO_PROCESS, process, niceness)
    # From Linux 6.12 on, a thread that wakes takes the core at once only from one with a longer
    # time slice; otherwise it waits some milliseconds. Older kernels ignore the slice.
    if call := _SCHED_SETATTR.get(platform.machine()):
        attributes = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, niceness, 0, _SLICE, 0, 0)
        ctypes.CDLL(None).syscall(ctypes.c_long(call), process, attributes, 0)


def return_memory() -> None:
    """glibc would keep much of what large work has freed."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextlib.contextmanager
def real_time() -> Iterator[None]:
    """Keep BLAS threads, the garbage collector and busy lanes from holding up the fast lane."""
    interval, thresholds = sys.getswitchinterval(), gc.get_threshold()
    gc.set_threshold(min(thresholds[0], _OFTEN))
    sys.setswitchinterval(min(interval, 0.0005))
    gc.freeze()
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        gc.unfreeze()
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval)
