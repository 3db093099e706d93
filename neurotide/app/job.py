"""A command in a process of its own, which any window can find and steer through its folder.

The folder holds the `ticket`, the `log`, the `requests` that windows add, and the `status` of the
exit. The process holds a lock on the file `alive`. So no port is open through which another user
could stop a recording.
"""

import contextlib
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import IO, Any, Self

import msgspec

from streamer import children
from streamer.errors import NeurotideError

_TO_START = 30.0  # seconds for which a process that has no lock yet is taken to be on its way
_PLAIN = {"PYTHONIOENCODING": "utf-8", "TTY_COMPATIBLE": "0", "NO_COLOR": "1"}


class Ticket(msgspec.Struct):
    """A job that is `tied` ends with its window. One with a `recording` takes markers."""

    arguments: list[str]
    address: str = ""
    recording: str = ""
    tied: bool = False


class Job:
    def __init__(self, folder: Path, process: subprocess.Popen[bytes] | None = None) -> None:
        self.folder, self._process = folder, process
        self.ticket = msgspec.json.decode((folder / "ticket").read_bytes(), type=Ticket)
        self.stopping = False

    @classmethod
    def start(cls, ticket: Ticket, home: Path) -> Self:
        try:
            home.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=home))
            (folder / "requests").touch()
            (folder / "ticket").write_bytes(msgspec.json.encode(ticket))
            with (folder / "log").open("wb") as log:
                stdin = subprocess.PIPE if ticket.tied else subprocess.DEVNULL
                process = children.start(
                    "neurotide.app.runner", [str(folder)], stdin, log, subprocess.STDOUT, _PLAIN
                )
            return cls(folder, process)
        except OSError as error:
            raise NeurotideError(
                f"Nothing can be started, as {home} cannot be written ({error.strerror}). Make "
                "room there, or name another folder in the variable NEUROTIDE_APP."
            ) from None

    @classmethod
    def recordings(cls, home: Path) -> list[Self]:
        """Those that run, or whose end no window has shown; the newest last."""
        found = []
        for folder in sorted(home.glob("*")):
            with contextlib.suppress(OSError, msgspec.MsgspecError):
                if (job := cls(folder)).ticket.recording:
                    found.append(job)
                elif not job.running:
                    job.forget()
        return found

    @property
    def running(self) -> bool:
        if self._process:
            return self._process.poll() is None
        try:
            if not (self.folder / "alive").exists():
                return time.time() - (self.folder / "ticket").stat().st_mtime < _TO_START
            with (self.folder / "alive").open("rb") as file:
                return not lock(file)
        except OSError:  # another window has seen its end
            return False

    def mark(self, label: str) -> None:
        """At this instant, however late the process reads it."""
        self._ask({"marker": label, "at": time.time()})

    def stop(self) -> None:
        self.stopping = True
        if self._process and self._process.stdin:
            self._process.stdin.close()
        else:
            self._ask({"stop": True})

    def wait(self) -> None:
        if self._process:
            self._process.wait()

    def said(self, kind: str) -> list[str]:
        """The lines of the log that are an `error` or a `warning`."""
        lines = re.findall(rf"(?im)^{kind}: (.*)", self._read("log"))
        return list(dict.fromkeys(line.strip() for line in lines))

    def failure(self) -> str:
        """After its end: what went wrong, if anything did."""
        status, errors = self._read("status"), " ".join(self.said("error"))
        if status == "0" or errors or not self.folder.exists():
            return errors
        if status:
            return "It was broken off before its end."
        return "Its process was killed, or crashed. What it had written until then can be read."

    def forget(self) -> None:
        if self._process and self._process.stdin:
            self._process.stdin.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _read(self, name: str) -> str:
        try:
            return (self.folder / name).read_text("utf-8", "replace")
        except OSError:
            return ""

    def _ask(self, request: dict[str, Any]) -> None:
        try:
            with (self.folder / "requests").open("ab") as file:
                file.write(json.dumps(request).encode() + b"\n")
        except OSError as error:
            if self._process and request.get("stop") and sys.platform != "win32":
                self._process.terminate()  # which ends a run in good order too
            elif self.running:
                raise NeurotideError(
                    f"The run was not told, as {self.folder} cannot be written "
                    f"({error.strerror}). Make room there, and try again."
                ) from None


def lock(file: IO[bytes]) -> bool:
    """Take the lock on a file until it is closed, unless another process has it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
