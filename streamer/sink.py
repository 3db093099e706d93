"""Where the engine sends results."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from streamer.channels.description import Description
from streamer.chunk import Chunk
from streamer.result import Result, Schema

if TYPE_CHECKING:
    import xarray as xr

# The signal after all signal steps. It is for plots, so it is made only while a sink wants it.
SIGNAL = "view/signal"

Summaries = Mapping[str, "xr.Dataset"]


def stored(outputs: Mapping[str, Schema]) -> dict[str, Schema]:
    """The outputs without what is for display alone."""
    return {
        name: replace(
            schema, variables={k: v for k, v in schema.variables.items() if not v.display}
        )
        for name, schema in outputs.items()
        if name != SIGNAL
    }


class Sink:
    """Takes the outputs of a run. Lanes call `write` from their own threads, and must not wait."""

    def prepare(self, about: Mapping[str, Any]) -> None:
        """The stream is open, and the steps are yet to be set up. Files are made now."""

    def begin(self, outputs: Mapping[str, Schema], about: Mapping[str, Any]) -> None:
        """The steps are set up. After a change of stream this comes again, following `end`."""

    def watch(self, description: Description) -> Callable[[Chunk], None] | None:
        """After `begin`: what to call with each chunk of the input, if this sink wants them."""
        return None

    def wants_signal(self) -> bool:
        """Whether to `write` the output `SIGNAL`."""
        return False

    def write(self, name: str, result: Result, stamp: float) -> None:
        """Take a result. `stamp` is the time of the newest sample that went in."""

    def mark(self, markers: Result) -> None:
        """Take the markers that a step made. They were also written to the output `markers`."""

    def fail(self, name: str, why: str) -> None:
        """A step was stopped, and gives no more results."""

    def tend(self) -> None:
        """Do slow work. Live it is called many times a second, and never from a lane.

        This and `end` may raise `WriteError`, which ends no live run.
        """

    def report(self, status: Mapping[str, Any]) -> None:
        """Take the state of a live run, once a second and at the end."""

    def end(self, summaries: Summaries) -> None:
        """No more results follow. `summaries` are keyed by `step/sub-group`."""

    def abandon(self) -> None:
        """The run failed, and `end` will not come. Let go of what is held."""

    def withdraw(self) -> None:
        """After `abandon`, if the run was refused: remove a prepared file that holds nothing."""
