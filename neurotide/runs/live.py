"""A live run from the command line: the pipeline, its sinks, and maybe a sender and a viewer."""

import contextlib
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

from neurotide import provenance
from neurotide.console import console, say
from neurotide.runs.ending import steady_output, stop_on_interrupt
from sinks.outlets.lsl import LslOut
from sinks.recording.recorder import Recorder
from sinks.terminal import TerminalView
from sinks.viewer.probe import why_no_window
from sinks.zeromq.publisher import Publisher
from streamer.channels.corrections import Corrections
from streamer.channels.description import Description
from streamer.chunk import Source
from streamer.engine.live import FIND_SECONDS, Live
from streamer.errors import NeurotideError, log
from streamer.lsl.discovery import Lookout
from streamer.result import Result
from streamer.sink import Sink
from streamer.step import AnyStep

if TYPE_CHECKING:
    from sim.devices.device import Device
    from sim.recording import Recording

_VIEWER_START = 20.0  # seconds that a sender waits for the viewer to attach
_POLL = 0.05


@dataclass
class Sender:
    """A stream that the session sends to itself, through LSL."""

    description: Description
    pieces: Callable[[int], Source]  # given the chunk size
    speed: float = 1.0
    whole: Callable[[], Source] | None = None
    respond: Callable[[str, Result], None] | None = None
    corrections: Mapping[str, Any] | None = None
    ready: float = 0.0

    @classmethod
    def of(cls, recording: "Recording", speed: float = 1.0) -> "Sender":
        whole = partial(recording.pieces, max(1, round(recording.description.rate)))
        return cls(
            recording.description,
            recording.pieces,
            speed,
            whole,
            corrections=recording.corrections,
            ready=recording.ready,
        )

    @classmethod
    def simulated(
        cls,
        scenario: str,
        steps: Sequence[AnyStep],
        duration: float | None,
        seed: int = 0,
        name: str = "sim",
    ) -> "Sender":
        """It tells the `steps` what is `known` of it."""
        from sim import scenarios

        simulation = scenarios.make(scenario, seed)
        for step in steps:
            vars(step).update(simulation.known.get(step.use, {}))
        description = simulation.description(f"{name}-{scenario.casefold()}")
        pieces = partial(simulation.pieces, duration=duration)
        return cls(description, pieces, respond=simulation.respond)


class _Subject(Sink):
    """Closes the loop to a simulated subject."""

    def __init__(self, respond: Callable[[str, Result], None]) -> None:
        self._respond = respond

    def write(self, name: str, result: Result, stamp: float) -> None:
        self._respond(name, result)


@dataclass(kw_only=True)
class Session:
    steps: Sequence[AnyStep]
    publisher: Publisher
    corrections: Mapping[str, Corrections] | None = None
    marker_delay: float = 0.0
    record: Path | None = None
    record_all: bool = False
    lookout: Lookout | None = None
    output: Path | None = None
    lsl_out: Sequence[str] = ()
    osc: tuple[str, Sequence[str], bool] | None = None  # the arguments of `OscOut`
    window: bool = False  # open the viewer, or else show results in the terminal and say why
    terminal: bool = False  # show results in the terminal
    ends_with_window: bool = False
    display: Sequence[str] | None = None  # open the participant's screen, with these flags

    def run(
        self,
        source: "Sequence[str] | Sender | Device",
        markers: Sequence[str] = (),
        duration: float | None = None,
        timeout: float = FIND_SECONDS,
    ) -> None:
        """As a command: run on the streams of these names, or our own, until the end or Ctrl-C."""
        with steady_output(), contextlib.ExitStack() as signals, contextlib.ExitStack() as stack:
            terminal = TerminalView(console(), self.terminal)
            stack.callback(terminal.close)
            live = self.open(stack, source, markers, [terminal])
            terminal.results |= self.window and self._viewer is None
            signals.callback(self._name_files)
            # Signals are ours until the files are closed.
            signals.enter_context(stop_on_interrupt(live.stop, live.has_work))
            say(f"Publishing on {self.publisher.address}. Ctrl-C stops.")
            live.run(duration, timeout)
        self.check(live)

    def open(
        self,
        stack: contextlib.ExitStack,
        source: "Sequence[str] | Sender | Device",
        markers: Sequence[str],
        more_sinks: Sequence[Sink],
    ) -> Live:
        """Everything but the running itself. `stack` closes it all."""
        stack.callback(self.publisher.close)
        self._recorder = Recorder(self.record) if self.record else None
        sinks = [*self._sinks(stack, self._recorder), *more_sinks]
        viewer = self._viewer = self._open_viewer(stack) if self.window else None
        if self.display is not None and (viewer or not self.window):
            self._start(stack, "display", *self.display)
        stated = {k: v for k, c in (self.corrections or {}).items() if (v := c.stated())}
        about = provenance.about(source.corrections if isinstance(source, Sender) else stated)
        make = partial(
            Live,
            self.steps,
            corrections=self.corrections,
            tap=self._recorder,
            record_all=self.record_all,
            lookout=self.lookout,
            about=about,
            marker_delay=self.marker_delay,
        )
        if isinstance(source, Sender):
            live = self._with_sender(stack, source, make, sinks, markers, viewer)
        elif not isinstance(source, Sequence):
            stack.enter_context(source)
            live = make(source.source_id, sinks, markers=[source.markers_id, *markers])
            _in_background(stack, live, partial(_play, source, live))
        else:
            live = make(source, sinks, markers=markers)
        if viewer and self.ends_with_window:
            _in_background(stack, live, lambda: _stop_with(viewer, live))
        return live

    def check(self, live: Live) -> None:
        """After the run: raise what went wrong without ending it."""
        if failures := " ".join(
            [*live.failures, self._recorder.failure if self._recorder else ""]
        ).strip():
            raise NeurotideError(f"The run ended with a failure. {failures}")

    def _name_files(self) -> None:
        for what, path in (("The recording is", self.record), ("Results are", self.output)):
            if path and path.exists():
                say(f"{what} in {path}.")

    def _sinks(self, stack: contextlib.ExitStack, recorder: Recorder | None) -> list[Sink]:
        """Those that can refuse a pipeline come before those that make a file."""
        sinks: list[Sink] = [LslOut(self.lsl_out), self.publisher]
        if self.osc:
            from sinks.outlets.osc import OscOut

            sinks.append(stack.enter_context(contextlib.closing(OscOut(*self.osc))))
        if self.output:
            from sinks.results.netcdf_file import ResultsFile

            sinks.append(ResultsFile(self.output))
        if recorder:
            sinks.append(stack.enter_context(contextlib.closing(recorder)))
        return sinks

    def _open_viewer(self, stack: contextlib.ExitStack) -> subprocess.Popen[bytes] | None:
        if reason := why_no_window():
            log.warning("Showing results in the terminal, because %s", reason)
            return None
        return self._start(stack, "view")

    def _start(self, stack: contextlib.ExitStack, *command: str) -> subprocess.Popen[bytes]:
        """A window in a process of its own, which follows this session and ends with it."""
        address = self.publisher.address.replace("0.0.0.0", "127.0.0.1")
        window = subprocess.Popen([sys.executable, "-P", "-m", "neurotide", *command, address])
        stack.callback(window.wait)
        stack.callback(window.kill)
        return window

    def _with_sender(
        self,
        stack: contextlib.ExitStack,
        sender: Sender,
        make: Callable[..., Live],
        sinks: Sequence[Sink],
        markers: Sequence[str],
        viewer: subprocess.Popen[bytes] | None,
    ) -> Live:
        from sim.replay import Replay

        replay = Replay(sender.description, sender.description.name, sender.speed)
        stack.callback(replay.close)
        live = make(
            replay.source_id,
            [*sinks, _Subject(sender.respond)] if sender.respond else sinks,
            markers=[replay.markers_id, *markers],
            recording=sender.whole,
            own_sender=True,
            ready=sender.ready,
        )

        def send() -> None:
            while not live.running.is_set() and not live.stop.wait(_POLL):
                pass
            deadline = monotonic() + _VIEWER_START
            while viewer and viewer.poll() is None and not self.publisher.has_subscribers:
                if live.stop.wait(_POLL) or monotonic() > deadline:
                    break
            try:
                replay.play(sender.pieces(replay.chunk_size), live.stop)
            except NeurotideError as error:
                live.failures.append(str(error))
            finally:
                live.expected = replay.sent

        _in_background(stack, live, send)
        return live


def _play(device: "Device", live: Live) -> None:
    """From when the run listens, so that it gets the first sample."""
    while not device.is_heard:
        if live.stop.wait(_POLL):
            return
    try:
        device.play(live.stop)
    except Exception as error:  # BrainFlow's too: the files must still be closed
        live.failures.append(str(error))
    finally:
        live.expected = device.sent


def _in_background(stack: contextlib.ExitStack, live: Live, work: Callable[[], None]) -> None:
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    stack.callback(thread.join)
    stack.callback(live.stop.set)


def _stop_with(viewer: subprocess.Popen[bytes], live: Live) -> None:
    while viewer.poll() is None and not live.stop.wait(_POLL):
        pass
    if viewer.returncode and not live.stop.is_set():
        live.failures.append("The viewer closed with an error; try --headless.")
    live.stop.set()
