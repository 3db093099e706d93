"""A worker's process: `python -m streamer.engine.workers.serve [MODULE]`."""

import ctypes
import gc
import io
import logging
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
import warnings
from importlib import import_module
from typing import IO, Any

import cloudpickle

from streamer import children
from streamer.engine.chain import Node, compile_step, run_step, summary_of
from streamer.engine.scheduling import return_memory
from streamer.engine.workers import pipe
from streamer.engine.workers.mirror import Changed, Changes
from streamer.engine.workers.travel import unpacked

_PR_SET_PDEATHSIG = 1
_LONG = 0.5  # seconds of a call, as for a fit, after which its memory is given back
_RARELY = 20_000  # new objects between collections


class _Parent(logging.Handler):
    """Takes all that this process has to say."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__()
        self._file, self._writing = file, threading.Lock()

    def tell(self, kind: str, content: Any) -> None:
        packed = pipe.pack((kind, content))
        with self._writing:
            pipe.write(self._file, packed)

    def emit(self, record: logging.LogRecord) -> None:
        plain = {k: v for k, v in vars(record).items() if isinstance(v, str | int | float)}
        self.tell("log", plain | {"msg": self.format(record), "exc_text": None})

    def warn(
        self, message: Any, category: type, filename: str, lineno: int, *_: Any, **__: Any
    ) -> None:
        known = next(kind for kind in category.__mro__ if kind.__module__ == "builtins")
        self.tell("warning", (str(message), known, filename, lineno))


class _Output(io.TextIOBase):
    def __init__(self, parent: _Parent) -> None:
        self._parent = parent

    def write(self, text: str) -> int:
        self._parent.tell("print", text)
        return len(text)


def _end_with_parent() -> None:
    """Signals are for the run, which ends its workers in good order."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    if sys.platform == "linux":  # even from within a call that holds the GIL for good
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _listen(file: IO[bytes], inbox: "queue.SimpleQueue[Any]") -> None:
    try:
        while True:
            inbox.put(pipe.read(file))
    finally:
        os._exit(0)


def _portable(error: Exception) -> Exception:
    """With its name and its message, even if the run does not know its class."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note("".join(traceback.format_exception(error)))
    return copy


def _do(task: str, given: Any, node: Node, changes: Changes | None) -> tuple[Any, Changed]:
    answer: Any = None
    if task == "run":
        outputs, made = run_step(node, given), (given.signals, given.results)
        answer = outputs, *({k: v for k, v in own.items() if k == node.name} for own in made)
    elif task == "finish":
        answer = summary_of(node.step)
    if changes is None:
        return answer, {}
    if task == "set":
        vars(node.step).update(given)
        changes.held |= given
    if task == "leave":
        return None, changes.since_last(True, cloudpickle.dumps)
    return answer, changes.since_last(large=task == "finish")


def _serve(parent: _Parent, inbox: "queue.SimpleQueue[Any]") -> None:
    try:
        node, is_mirrored = unpacked(inbox.get())
    except Exception as error:
        parent.tell("answer", f"{type(error).__name__}: {error}")
        return
    step, changes = node.step, Changes(node.step) if is_mirrored else None
    try:
        compile_step(step)
        return_memory()
        parent.tell("answer", "")
        while True:
            task, given = unpacked(inbox.get())
            began = time.monotonic()
            answer = _do(task, given, node, changes)
            if time.monotonic() - began > _LONG:
                return_memory()
            parent.tell("answer", answer)
    except Exception as error:
        parent.tell("error", _portable(error))


def main(module: str = "streamer.step") -> None:
    _end_with_parent()
    requests, parent = (
        os.fdopen(children.pipe_from_parent(), "rb"),
        _Parent(os.fdopen(os.dup(1), "wb")),
    )
    os.dup2(2 if sys.stderr else os.open(os.devnull, os.O_WRONLY), 1)  # for what libraries print
    sys.stdout, warnings.showwarning = _Output(parent), parent.warn
    logging.getLogger().addHandler(parent)
    logging.getLogger("neurotide").setLevel(logging.DEBUG)
    gc.set_threshold(_RARELY)
    import_module(module)
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    _serve(parent, inbox)
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
