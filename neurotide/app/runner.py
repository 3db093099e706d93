"""The process of a `Job`: the command itself, and a thread that does what windows ask."""

import _thread
import json
import os
import runpy
import signal
import sys
import threading
import time
from collections import deque
from pathlib import Path
from typing import Any

from neurotide.app.job import Job, lock
from streamer import children
from streamer.errors import NeurotideError
from streamer.lsl import liblsl

_POLL = 0.05
_TO_ARRIVE = 0.3  # seconds between the last marker and a stop
_GRACE = 2.0  # seconds before a job whose window has let it go is pressed harder


class Markers:
    """The outlet is the run's own, so that it outlives the window."""

    def __init__(self, source_id: str, arguments: list[str]) -> None:
        # The first call fixes where LSL looks, so it must know what the command will ask for.
        hosts = [arguments[i + 1] for i, word in enumerate(arguments[:-1]) if word == "--host"]
        hosts += [word.removeprefix("--host=") for word in arguments if word.startswith("--host=")]
        self._lsl = liblsl.load("--network" in arguments, hosts)
        info = self._lsl.StreamInfo("operator", "Markers", 1, 0, "string", source_id)
        self._outlet = self._lsl.StreamOutlet(info)
        self.waiting, self.sent = deque[dict[str, Any]](), 0.0

    def send(self) -> None:
        while self.waiting and self._outlet.have_consumers():
            request = self.waiting.popleft()
            stamp = self._lsl.local_clock() - (time.time() - request["at"])
            self._outlet.push_sample([request["marker"]], stamp)
            self.sent = time.monotonic()


def _serve(folder: Path, markers: Markers | None) -> None:
    with (folder / "requests").open("rb") as file:
        rest = b""
        while True:
            time.sleep(_POLL)
            *lines, rest = (rest + file.read()).split(b"\n")
            requests = [json.loads(line[line.rfind(b'{"') :]) for line in lines]
            if markers:
                markers.waiting += [request for request in requests if "marker" in request]
                markers.send()
            if any("stop" in request for request in requests):
                if markers:
                    time.sleep(max(0.0, markers.sent + _TO_ARRIVE - time.monotonic()))
                _interrupt()


def _interrupt() -> None:
    """As Ctrl-C would."""
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:  # this also ends a wait
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


def _follow_window(pipe: int) -> None:
    os.read(pipe, 1)  # until the window closes the pipe, or dies
    for _ in range(2):
        _interrupt()
        time.sleep(_GRACE)
    os._exit(1)


def main(folder: Path) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # it may be inherited as ignored
    ticket, markers, status = Job(folder).ticket, None, 1
    sys.argv[1:] = ticket.arguments
    with (folder / "alive").open("wb") as alive:
        for _ in range(20):  # a window may be trying the lock just now
            if lock(alive):
                break
            time.sleep(_POLL)
        try:
            if ticket.recording:
                source_id = f"neurotide-operator-{folder.name}"
                markers = Markers(source_id, ticket.arguments)
                sys.argv += ["--markers", source_id]
            threading.Thread(target=_serve, args=(folder, markers), daemon=True).start()
            if ticket.tied:
                pipe = children.pipe_from_parent()
                threading.Thread(target=_follow_window, args=(pipe,), daemon=True).start()
            runpy.run_module("neurotide", run_name="__main__")
        except NeurotideError as error:
            print(f"error: {error}")
        except KeyboardInterrupt:
            pass
        except SystemExit as end:
            status = int(end.code or 0)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        sys.stdout.flush()
        (folder / "status").write_text(str(status))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
