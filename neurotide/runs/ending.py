"""What may end a command that runs until told, and what may not."""

import contextlib
import ctypes
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, TextIO

_ASKING = ("SIGINT", "SIGTERM", "SIGBREAK")  # the last is Ctrl-Break, on Windows
_CONSOLE_CLOSES = (2, 5, 6)  # Windows' events: its close button, logging off, shutting down
_MOST_WAITING = 1000  # writes that nobody reads; older ones are dropped
_PATIENCE = 0.05  # seconds that a write waits for the reader


@contextlib.contextmanager
def stop_on_interrupt(stop: threading.Event, busy: Callable[[], bool]) -> Iterator[None]:
    """While `busy`, Ctrl-C, SIGTERM and a closed terminal set `stop`, to end in good order.

    Before that, and the second time, they interrupt at once. A hangup does not count for that: a
    closed terminal sends several, and a logout adds SIGTERM.
    """
    hangup = getattr(signal, "SIGHUP", None)
    asked = False

    def handle(kind: int, _: object) -> None:
        nonlocal asked
        again = asked and kind != hangup
        asked |= kind != hangup
        # Event.set takes a lock that the interrupted code may hold.
        threading.Thread(target=stop.set, daemon=True).start()
        if again or not busy():
            raise KeyboardInterrupt

    kinds = [getattr(signal, name) for name in _ASKING if hasattr(signal, name)]
    if hangup and signal.getsignal(hangup) != signal.SIG_IGN:  # or else this is `nohup`
        kinds.append(hangup)
    before = {kind: signal.signal(kind, handle) for kind in kinds}
    try:
        with _console_waits(stop):
            yield
    finally:
        for kind, handler in before.items():
            # A hangup that comes late must not take the place of the exit status.
            signal.signal(kind, signal.SIG_IGN if kind == hangup and stop.is_set() else handler)


@contextlib.contextmanager
def _console_waits(stop: threading.Event) -> Iterator[None]:
    """Windows ends a process whose console closes once its handler returns, or after 5 s."""
    if sys.platform != "win32":
        yield
        return
    ended = threading.Event()

    @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)
    def handle(event: int) -> bool:
        if event not in _CONSOLE_CLOSES:
            return False
        stop.set()
        return ended.wait()

    ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, True)
    try:
        yield
    finally:
        ended.set()
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, False)


@contextlib.contextmanager
def steady_output() -> Iterator[None]:
    """Printing neither fails nor holds a thread up, if its reader has gone or does not read."""
    before = sys.stdout, sys.stderr
    outputs = [_Output(stream) if stream else None for stream in before]
    sys.stdout, sys.stderr = outputs
    try:
        yield
    finally:
        sys.stdout, sys.stderr = before
        for output in filter(None, outputs):
            output.finish()


class _Output:
    """Stands in for a text stream, to which a thread of its own does the writing."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._waiting: deque[str] = deque(maxlen=_MOST_WAITING)
        self._changed = threading.Condition()
        self._writing = self._stuck = self._finished = False
        self._thread = threading.Thread(target=self._work, name="output", daemon=True)
        self._thread.start()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if not isinstance(text, str):  # as libraries test whether a stream takes bytes
            raise TypeError(f"write() argument must be str, not {type(text).__name__}")
        with self._changed:
            self._waiting.append(text)
            self._changed.notify_all()
        return len(text)

    def flush(self) -> None:
        with self._changed:
            if not self._stuck:
                done = self._changed.wait_for(self._is_idle, _PATIENCE)
                self._stuck = not done

    def finish(self) -> None:
        with self._changed:
            self._finished = True
            self._changed.notify_all()
        self._thread.join()

    def _is_idle(self) -> bool:
        return not (self._waiting or self._writing)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._writing = self._stuck = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._waiting or self._finished)
                if not self._waiting:
                    return
                text, self._writing = "".join(self._waiting), True
                self._waiting.clear()
            try:
                self._stream.write(text)
                self._stream.flush()
            except (OSError, ValueError):
                # What the stream still holds would fail again at the exit, and set the status.
                with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                    os.dup2(nowhere.fileno(), self._stream.fileno())
