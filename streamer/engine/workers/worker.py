"""The run's side of a process that holds one heavy step."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import IO, Any, cast

from streamer import children
from streamer.engine.chain import Node, Tick, run_step, summary_of
from streamer.engine.scheduling import give_way, return_memory
from streamer.engine.workers import pipe, travel
from streamer.engine.workers.mirror import Mirror
from streamer.errors import log
from streamer.result import Result
from streamer.step import AnyStep

_ONE_THREAD = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class CrashError(Exception):
    """A step's process has ended."""


class Worker:
    """It starts, and imports, while the step is set up in the run. The step then goes to it.

    One thread at a time may call it, but any may `close` it.
    """

    def __init__(self, step: AnyStep) -> None:
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100
        env = {"PYTHONPATH": path, **dict.fromkeys(_ONE_THREAD, "1")}
        arguments = [type(step).__module__] * travel.is_ours(type(step))
        self._process = children.start(f"{__package__}.serve", arguments, env=env, session=False)
        self._to, self._from = (
            cast(IO[bytes], f) for f in (self._process.stdin, self._process.stdout)
        )
        give_way(self._process.pid)
        pipe.widen(self._to)
        pipe.widen(self._from)
        self._step, self._luggage = step, pipe.Packed()
        self._mirror: Mirror | None = None
        self._closed = False
        self._ties = travel.Ties(step)

    def take(self, node: Node) -> bool:
        """Pack the step as it has been set up, if it can travel."""
        is_ours = travel.is_ours(type(self._step))
        try:
            self._luggage = self._ties.pack((replace(node), not is_ours))
        except travel.TiedError as error:
            return self._stays(node, str(error))
        self._mirror = None if is_ours else Mirror(self._step)
        return True

    def prepare(self, node: Node) -> bool:
        """Send the step, and wait until it has compiled. False if it could not be unpacked."""
        luggage, self._luggage = self._luggage, []
        try:
            why = self._exchange(luggage)
        except CrashError as error:  # as where `sys.executable` is no plain Python
            if self._closed:
                raise
            why = str(error)
        if why:
            return self._stays(node, f"cannot be loaded elsewhere ({why})")
        if not self._mirror:  # lead fields and the like need not be held twice
            for name in [name for name in vars(self._step) if name.startswith("_")]:
                delattr(self._step, name)
        del luggage
        return_memory()
        return True

    def run(self, node: Node, tick: Tick) -> list[Result]:
        if not self._is_apart(node):
            return run_step(node, tick)
        signals = {name: chunk for name, chunk in tick.signals.items() if name == node.source}
        results = {name: rows for name, rows in tick.results.items() if name in node.step.inputs}
        own = Tick(tick.newest, tick.samples, signals, results, tick.cut)
        outputs, signals, results = self._call(_request("run", own))
        tick.signals |= signals
        tick.results |= results
        return outputs

    def finish(self, node: Node) -> Mapping[str, Any]:
        """The step's summary."""
        if not self._is_apart(node):
            return summary_of(node.step)
        return self._call(_request("finish"))

    def close(self) -> None:
        self._closed = True
        if sys.platform != "win32" and self._process.returncode is None:
            with contextlib.suppress(OSError):  # with whatever the step has started
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        for file in (self._to, self._from):
            with contextlib.suppress(OSError):
                file.close()

    def _stays(self, node: Node, why: str) -> bool:
        self.close()
        level = logging.DEBUG if travel.is_ours(type(self._step)) else logging.WARNING
        log.log(
            level,
            "Step '%s' has no process of its own, as it %s. So it may delay the other steps. For "
            "a process, keep all its state in plain attributes.",
            *(node.name, why),
        )
        return False

    def _is_apart(self, node: Node) -> bool:
        """Pass on what the user has set. If that ties the step to the program, fetch it back."""
        if self._mirror is None:
            return True
        assigned = self._mirror.assigned()
        try:
            self._ties.check()
            if assigned:
                self._call(self._ties.pack(("set", assigned)))
        except travel.TiedError as error:
            changes = self._exchange(_request("leave"))[1]
            self._mirror.follow(
                {name: own for name, own in changes.items() if name not in assigned}
            )
            node.worker = None
            return self._stays(node, str(error))
        return True

    def _call(self, packed: pipe.Packed) -> Any:
        answer, changes = self._exchange(packed)
        if self._mirror:
            self._mirror.follow(changes)
        return answer

    def _exchange(self, packed: pipe.Packed) -> Any:
        """Passes on what the step logs, warns or prints, until the answer comes."""
        with contextlib.suppress(OSError, ValueError):  # the reading tells of its end
            pipe.write(self._to, packed)
        while True:
            try:
                answer = pipe.read(self._from)
            except (EOFError, OSError, ValueError):
                raise CrashError(_how_it_ended(self._process)) from None
            kind, content = pipe.unpack(answer)
            if kind == "answer":
                return content
            if kind == "error":
                raise content
            if kind == "print":
                print(content, end="", flush=True)
            elif kind == "warning":
                warnings.warn_explicit(*content)
            elif (logger := logging.getLogger(content["name"])).isEnabledFor(content["levelno"]):
                logger.handle(logging.makeLogRecord(content))


def _request(task: str, given: Any = None) -> pipe.Packed:
    """As `Ties` would pack it, but quicker."""
    return pipe.pack(((), (task, given)))


def _how_it_ended(process: subprocess.Popen[bytes]) -> str:
    code = process.wait()
    if -code not in list(signal.Signals):
        return f"its process ended with the status {code}"
    name = signal.Signals(-code).name
    return f"its process was ended by {name}" + ", perhaps for lack of memory" * (name == "SIGKILL")
