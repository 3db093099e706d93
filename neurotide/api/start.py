"""A live pipeline from a script or a notebook."""

import contextlib
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import xarray as xr

from neurotide.pipeline import Pipeline, load
from neurotide.runs.live import Sender, Session
from sinks.zeromq.address import ANY_FREE_PORT
from sinks.zeromq.publisher import Publisher
from sinks.zeromq.subscriber import Subscriber
from streamer.channels.corrections import Corrections
from streamer.engine.live import FIND_SECONDS
from streamer.engine.marker_delay import checked_delay
from streamer.errors import NeurotideError
from streamer.lsl import liblsl
from streamer.sink import Sink

AnyPath = str | os.PathLike[str]
_POLL = 0.05


def start(
    pipeline: Pipeline,
    stream: str | Sequence[str] | None = None,
    *,
    file: AnyPath | None = None,
    markers: str | Sequence[str] = (),
    marker_delay: float | None = None,
    record: AnyPath | None = None,
    record_all: bool = False,
    output: AnyPath | None = None,
    publish: str = ANY_FREE_PORT,
    timeout: float = FIND_SECONDS,
    network: bool = False,
) -> "Run":
    """Start a pipeline in the background, and return when it is taking samples.

    The arguments are those of `neurotide run`, but results go out on a free port by default.

    Examples
    --------
    >>> with start([{"use": "bands"}, MyStep()], "EEG") as run:
    ...     for result in run:
    ...         print(result.attrs["topic"], result["time"].values)
    """
    if (stream is None) == (file is None):
        raise NeurotideError("Give one source: the name of a `stream`, or a `file`.")
    if record_all and not record:
        raise NeurotideError("`record_all` needs a file to record to. Give `record` too.")
    steps, marker_delay = load(pipeline), checked_delay(marker_delay)
    source: Sequence[str] | Sender = [stream] if isinstance(stream, str) else list(stream or ())
    if file is not None:
        from sim.recording import open_recording

        recording = open_recording(Path(file), Corrections(), marker_delay=marker_delay)
        source, marker_delay = Sender.of(recording), recording.marker_delay
    liblsl.load(network)
    session = Session(
        steps=steps,
        publisher=Publisher(publish, network),
        marker_delay=marker_delay or 0.0,
        record=Path(record) if record else None,
        record_all=record_all,
        output=Path(output) if output else None,
    )
    return Run(session, source, [markers] if isinstance(markers, str) else markers, timeout)


class _Reports(Sink):
    latest: Mapping[str, Any] = {}

    def report(self, status: Mapping[str, Any]) -> None:
        self.latest = status


class Run:
    """A running pipeline. Iterate over it for every step's results, as a `Subscriber` gives them.

    Leaving a `with` block stops it.

    Attributes
    ----------
    address
        Where it publishes, for `neurotide view` and other subscribers.
    """

    def __init__(
        self,
        session: Session,
        source: Sequence[str] | Sender,
        markers: Sequence[str],
        timeout: float,
    ) -> None:
        self.address = session.publisher.address.replace("0.0.0.0", "127.0.0.1")
        self._reports, self._error = _Reports(), list[BaseException]()
        with contextlib.ExitStack() as stack:
            self._live = session.open(stack, source, markers, [self._reports])
            self._results = Subscriber(self.address)
            work = (session, stack.pop_all(), timeout)
        self._thread = threading.Thread(target=self._work, args=work, name="neurotide", daemon=True)
        self._thread.start()
        try:
            while self._thread.is_alive() and not self._live.running.wait(_POLL):
                pass
        finally:
            if not self._live.running.is_set():
                self.stop()

    @property
    def status(self) -> dict[str, Any]:
        """The latest report, with the keys of the `status` topic's counts, state and steps."""
        return dict(self._reports.latest)

    def stop(self) -> None:
        """Finish the results and the files. Raises what went wrong, if anything did."""
        self._live.stop.set()
        self._thread.join()
        self._results.close()
        if self._error:
            raise self._error.pop()

    def __iter__(self) -> Iterator[xr.Dataset]:
        while True:
            ended = not self._thread.is_alive()
            if (result := self._results.get(_POLL)) is not None:
                yield result
            elif ended:
                self.stop()
                return
            else:
                self._thread.join(_POLL / 10)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _work(self, session: Session, stack: contextlib.ExitStack, timeout: float) -> None:
        try:
            with stack:
                self._live.run(timeout=timeout)
            session.check(self._live)
        except BaseException as error:
            self._error.append(error)
