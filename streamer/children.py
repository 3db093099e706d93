"""Python processes of our own, which need no fork and never import the user's script."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import IO, Any


def start(
    module: str,
    arguments: Sequence[str] = (),
    stdin: int = subprocess.PIPE,
    stdout: int | IO[bytes] | None = subprocess.PIPE,
    stderr: int | None = None,
    env: Mapping[str, str] | None = None,
    session: bool = True,
) -> subprocess.Popen[bytes]:
    """Out of the reach of the terminal's Ctrl-C and hangup, and with no console.

    Linux weighs priorities only within a `session`, so one that must give way gets none of its own.
    """
    apart: dict[str, Any] = {"start_new_session": True} if session else {"process_group": 0}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=stdin,
        stdout=stdout,
        stderr=stderr,
        env={**os.environ, **(env or {})},
        **apart,
    )


def pipe_from_parent() -> int:
    """In the child: take the standard input for our own use. It ends when the parent does.

    On Windows, no library can be loaded while a thread waits on the standard input itself.
    """
    pipe, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return pipe
