"""Sharing the cores and the interpreter, so that the fast lane comes first."""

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
_SLICE = 100_000_000  # ns, the longest that Linux grants
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # Python has no wrapper for this system call


def cores_for_each(heavy_steps: int) -> int:
    """How many threads a step may keep busy, without taking cores from the other heavy ones."""
    return max(1, (os.cpu_count() or 1) // max(1, heavy_steps))


def give_way() -> None:
    """Put this thread, and those that it starts, behind the others. Only Linux can do that."""
    if sys.platform != "linux":
        return
    niceness = os.nice(_NICENESS)
    # From Linux 6.12 on, a thread that wakes takes the core at once only from one with a longer
    # time slice; otherwise it waits some milliseconds. Older kernels ignore the slice.
    if call := _SCHED_SETATTR.get(platform.machine()):
        attributes = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, niceness, 0, _SLICE, 0, 0)
        ctypes.CDLL(None).syscall(ctypes.c_long(call), 0, attributes, 0)


@contextlib.contextmanager
def real_time() -> Iterator[None]:
    """Keep BLAS threads, the garbage collector and busy lanes from holding up the fast lane."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(min(interval, 0.0005))
    gc.freeze()
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval)
