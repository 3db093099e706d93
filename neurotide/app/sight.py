"""The streams in sight, from a process of its own: LSL's scope is fixed once in each."""

import json
import os
import sys
import threading
from typing import NamedTuple

from streamer import children
from streamer.errors import NeurotideError

_OURS = "neurotide-"


class Seen(NamedTuple):
    """`words` name it, and no other stream, to `--stream` or `--markers`."""

    words: str
    about: str
    is_signal: bool
    is_ours: bool  # of a replay, a simulation or a board


class Sight:
    """`streams` is None until the first look has ended."""

    def __init__(self, network: bool) -> None:
        self.streams: list[Seen] | None = None
        self.failure = ""
        self._process = children.start(__name__, ["--network"] * network)
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._process.kill()
        self._thread.join()
        self._process.communicate()

    def _read(self) -> None:
        for line in self._process.stdout or ():
            if line.startswith(b"[") and line.rstrip().endswith(b"]"):
                self.streams = [Seen(*row) for row in json.loads(line)]
            elif line.startswith(b"error: "):
                self.failure = line.decode(errors="replace").removeprefix("error: ").strip()


def _look(network: bool) -> None:
    from streamer.events.rules import is_event_type
    from streamer.lsl import discovery, liblsl
    from streamer.lsl.identity import Outlet, matching

    def seen(outlet: Outlet, outlets: list[Outlet]) -> Seen:
        is_signal = outlet.sampled and not is_event_type(outlet.type)
        names = [outlet.name, f"{outlet.name}@{outlet.type}", f"{outlet.name}@{outlet.source_id}"]
        own = (n for n in names if [o.uid for o in matching(outlets, n, is_signal)] == [outlet.uid])
        size = f", {outlet.channels} channels at {outlet.rate:g} Hz" if is_signal else ""
        about, is_ours = (
            f"{outlet.type}{size}, on {outlet.host}",
            outlet.source_id.startswith(_OURS),
        )
        return Seen(next(own, names[-1]), about, is_signal, is_ours)

    def tell(sight: discovery.Sight) -> None:
        outlets = [o for o in sight.values() if not o.source_id.startswith(f"{_OURS}operator")]
        print(json.dumps(sorted({seen(outlet, outlets) for outlet in outlets})), flush=True)

    liblsl.load(network)
    lookout = discovery.Lookout()
    lookout.watcher = tell
    with lookout:
        os.read(children.pipe_from_parent(), 1)  # until the window has gone


if __name__ == "__main__":
    try:
        _look("--network" in sys.argv)
    except NeurotideError as error:
        print(f"error: {error}")
