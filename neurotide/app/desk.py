"""What the window sets going: a look at the signal, a recording, a report and a review."""

import contextlib
import os
import socket
from pathlib import Path
from typing import NamedTuple

import platformdirs

from neurotide.app import naming, set_up
from neurotide.app.job import Job, Ticket
from neurotide.app.set_up import SetUp
from neurotide.app.settings import pipeline_argument
from sinks.zeromq.address import ANY_FREE_PORT, DEFAULT_ADDRESS, endpoint
from streamer.errors import NeurotideError


class Ended(NamedTuple):
    ticket: Ticket
    failure: str
    warnings: list[str]

    @property
    def recording(self) -> Path:
        return Path(self.ticket.recording)

    @property
    def results(self) -> Path:
        return self.recording.with_suffix(".nc")


class Desk:
    """One `look` or one `recording` runs at a time. `tend` notices what has ended.

    Attributes
    ----------
    waiting
        What starts as soon as the last look has let go of its board.
    trouble
        What went wrong last, in a sentence with the remedy.
    """

    def __init__(self, path: Path | None = None) -> None:
        usual = platformdirs.user_data_dir("neurotide", appauthor=False)
        self.home = set_up.full_path(os.environ.get("NEUROTIDE_APP") or usual)
        self.path: Path | None = path or self.home / "set-up.json"
        self.set_up, self.trouble = SetUp(), ""
        try:
            self.set_up = set_up.read(self.path)
        except NeurotideError as error:
            self.path, self.trouble = None, str(error)
        self._saved = repr(self.set_up)
        self.look: Job | None = None
        self.waiting: Ticket | None = None
        self.ended: Ended | None = None
        self.report: Job | None = None
        self._review: Job | None = None
        self._leaving: list[Job] = []
        self._looked: list[str] = []
        found = Job.recordings(self.home / "runs")
        self.recording = max(reversed(found), key=lambda job: job.running, default=None)

    @property
    def is_recording(self) -> bool:
        return bool(self.recording or (self.waiting and self.waiting.recording))

    def save(self) -> None:
        if self.path and repr(self.set_up) != self._saved:
            self._saved = repr(self.set_up)
            set_up.save(self.set_up, self.path)

    def pipeline(self) -> str:
        return pipeline_argument(self.set_up, self.home / "pipelines")

    def have_a_look(self, pipeline: str = "quality", again: bool = False) -> None:
        """Run without recording, unless just that runs already or has been tried."""
        arguments = ["run", pipeline, *self.set_up.source_flags()]
        if self.is_recording or (arguments == self._looked and not again):
            return
        self.stop_looking()
        self._looked, self.trouble, address = arguments, "", _free(ANY_FREE_PORT)
        self.waiting = Ticket([*arguments, "--publish", address], address, tied=True)
        self.tend()

    def is_current(self, look: Job) -> bool:
        """Whether it shows the chosen source, with all corrections and no signal step."""
        with contextlib.suppress(NeurotideError):
            return look.ticket.arguments[1:-2] == ["quality", *self.set_up.source_flags()]
        return False

    def stop_looking(self) -> None:
        if self.look:
            self.look.stop()
            self._leaving.append(self.look)
        self.look, self.waiting, self._looked = None, None, []

    def next_ticket(self, address: str = "") -> Ticket:
        """Of the recording that would be made now."""
        chosen = self.set_up
        source, flags = chosen.source_flags(), chosen.session_flags()
        if any(word.partition("=")[0] == "--keys" for word in flags):
            raise NeurotideError(
                "The window needs the keys too. Leave --keys out, and name their folder in the "
                "variable NEUROTIDE_KEYS."
            )
        asked = _take_value(flags, "--publish")
        address = address or endpoint(asked or DEFAULT_ADDRESS)
        if address != DEFAULT_ADDRESS or asked or chosen.network:
            flags += ["--publish", address]
        path = naming.next_recording(chosen)
        files = ["--record", str(path), "-o", str(path.with_suffix(".nc"))]
        return Ticket(["run", self.pipeline(), *source, *flags, *files], address, str(path))

    def record(self) -> None:
        ticket = self.next_ticket()
        if ticket.address in (DEFAULT_ADDRESS, ANY_FREE_PORT):
            ticket = self.next_ticket(_free(ticket.address))
        naming.make_folder(Path(ticket.recording).parent)
        self.stop_looking()
        self.waiting, self.trouble = ticket, ""
        self.tend()

    def stop(self) -> None:
        if self.recording:
            self.recording.stop()
        self.waiting = None

    def make_report(self) -> None:
        if self.ended and not self.report:
            self.report = self._start(Ticket(["report", str(self.ended.results)]))

    def review(self) -> None:
        if self._review:
            raise NeurotideError("A review is open already. Close its window first.")
        if ended := self.ended:
            results = [str(ended.results)] * _has_spikes(ended.results)
            flags = [] if results else _corrections(ended.ticket.arguments)
            self._review = self._start(Ticket(["review", str(ended.recording), *results, *flags]))

    def tend(self) -> Path | None:
        """A report, once it has been written."""
        for job in [job for job in self._leaving if not job.running]:
            job.forget()
            self._leaving.remove(job)
        if self.waiting and not any("--device" in job.ticket.arguments for job in self._leaving):
            ticket, self.waiting = self.waiting, None
            setattr(self, "recording" if ticket.recording else "look", self._start(ticket))
        if self.look and not self.look.running:
            self._close(self.look)
            self.look = None
        if self._review and not self._review.running:
            self._close(self._review)
            self._review = None
        if (run := self.recording) and not run.running:
            self.ended = Ended(run.ticket, run.failure(), run.said("warning"))
            self._close(run)
            self.recording = None
        if (report := self.report) and not report.running:
            self.report = None
            if self._close(report):
                return Path(report.ticket.arguments[-1]).with_suffix(".html")
        return None

    def close(self) -> None:
        """A recording, a report and a review go on."""
        if not self.is_recording:
            self.stop_looking()
        while self._leaving or self.waiting:
            for job in self._leaving:
                job.wait()
            self.tend()

    def _start(self, ticket: Ticket) -> Job:
        return Job.start(ticket, self.home / "runs")

    def _close(self, job: Job) -> bool:
        """Whether it went well."""
        failure = job.failure()
        self.trouble = failure or self.trouble
        job.forget()
        return not failure


def _free(address: str) -> str:
    """This address on the loopback if its port is free, and else one that is."""
    port = address.rpartition(":")[2]
    try:
        server = socket.create_server(("127.0.0.1", 0 if port == "*" else int(port)))
    except OSError:
        server = socket.create_server(("127.0.0.1", 0))
    with server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def _take_value(words: list[str], flag: str) -> str:
    for at, word in enumerate(words):
        name, sign, value = word.partition("=")
        if name == flag and (sign or words[at + 1 :]):
            value = value if sign else words.pop(at + 1)
            del words[at]
            return value
    return ""


def _corrections(arguments: list[str]) -> list[str]:
    """A recording holds a live stream as it came, and a file as it was corrected."""
    names = () if "--file" in arguments else ("labels", "types", "unit", "bad", "montage", "rate")
    places = [at for at, word in enumerate(arguments) if word in [f"--{name}" for name in names]]
    return [word for at in places for word in arguments[at : at + 2]]


def _has_spikes(results: Path) -> bool:
    import h5py

    try:
        with h5py.File(results) as file:
            uses = [group.attrs.get("use") for group in file.values()]
    except OSError:
        return False
    return any(use in ("spikes", b"spikes") for use in uses)
