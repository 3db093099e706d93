"""The step contract.

A step is a dataclass whose fields are its settings, each described by `setting`. The engine
promises it that:

- `setup` comes first, and again if the stream changes. Samples that arrive meanwhile are kept.
- Chunks come in order and without holes. They may be empty, and last `LONGEST_CHUNK` at most,
  plus what an earlier signal step held back.
- `cut` comes before each gap and at the end. The next chunk then starts at a later index.
- An upstream result comes after the samples that it was made from. A marker comes after the sample
  that it points at, as late as its sender was; keep `MARKER_PATIENCE` of history for that.
- Calls come one at a time.

The step promises that its results depend on the samples alone, and not on how they were chunked.
Sinks keep the arrays of a result for a while, so the step must not write into them again.

A step makes markers with a text variable named `marker`: each row in which that is not empty goes
out, and is recorded, as a marker. Other steps get them by naming the step among their `inputs`.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, Field, dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from msgspec import Meta

from streamer.channels.description import Description
from streamer.chunk import Chunk
from streamer.errors import NeurotideError, suggest
from streamer.result import Array, Result, Schema

if TYPE_CHECKING:
    import xarray as xr

LONGEST_CHUNK = 1.0
MARKER_PATIENCE = 2.0

Positive = Annotated[float, Meta(gt=0)]
Count = Annotated[int, Meta(gt=0)]


def setting(default: Any, about: str, *, unit: str | None = None) -> Any:
    """A step's field, with `about` and `unit` in its `metadata` for the manual and for forms.

    `about` is one or more sentences, and the first says what is measured in `unit`. A pure number
    has the unit "". With the default `dataclasses.MISSING` the setting is required. A step from
    another package may have plain fields, so read the metadata with `get`.
    """
    metadata = {"about": about, "unit": unit}
    if isinstance(default, list | dict):
        return field(default_factory=lambda: copy.deepcopy(default), metadata=metadata)
    return field(default=default, metadata=metadata)


def default_of(own: Field[Any]) -> Any:
    """`MISSING` for a setting that is required."""
    return own.default if own.default_factory is MISSING else own.default_factory()


@dataclass(frozen=True)
class Context:
    """What a step sees at set-up.

    Attributes
    ----------
    description
        The signal at this place in the pipeline.
    upstream
        The outputs before this step by name, `markers` among them. Each schema's `attrs` has the
        `use` of its step, and its `delay` counted from the input.
    recording
        On a file, a function that goes through the whole signal as this step will see it. There is
        a gap wherever a chunk does not start at the end of the last. None on a live stream.
    cores
        How many threads the step may keep busy. Live, the heavy steps share the machine's cores.
    marker_delay
        Seconds from an event to its stimulus. Markers have been moved by it; a step that reads
        events from a trigger channel adds it itself.
    before
        The signal steps before this one: the `use` of each, and the settings that are not defaults.
    """

    description: Description
    upstream: Mapping[str, Schema] = field(default_factory=dict)
    recording: Callable[[], Iterator[Chunk]] | None = None
    cores: int = 1
    marker_delay: float = 0.0
    before: tuple[dict[str, Any], ...] = ()

    def schema(self, name: str) -> Schema:
        """The output of the earlier step called `name`."""
        if name not in self.upstream:
            hint = suggest(name, self.upstream)
            raise NeurotideError(f"No earlier step is called '{name}'. {hint}")
        return self.upstream[name]

    def nearest(self, use: str) -> str | None:
        """The name of the last step of this kind before this one, if there is one."""
        names = [name for name, schema in self.upstream.items() if schema.attrs.get("use") == use]
        return names[-1] if names else None


@dataclass(kw_only=True)
class BaseStep:
    """What analysis steps and signal steps share.

    Attributes
    ----------
    use
        What pipeline files call this kind of step.
    heavy
        True to run in a lane of its own, and in a process of its own if it can be copied there.
    delay
        Seconds from an instant to the newest sample that its result waits for. Set it in `setup`.
    inputs
        Names of the upstream outputs to `receive`. Set it in `setup`.
    """

    use: ClassVar[str] = ""
    name: str = setting("", "The name of the step's output. By default its `use`.")
    channels: str | list[str] | None = setting(
        None,
        "Names, types (`eeg`, `meg`, `mag`, `eog`, ...) or `all`. By default the brain channels.",
    )

    if TYPE_CHECKING:  # annotated here, so that they are not taken for settings
        heavy: bool = field(init=False, default=False)
        delay: float = field(init=False, default=0.0)
        inputs: tuple[str, ...] = field(init=False, default=())
    else:
        heavy, delay, inputs = False, 0.0, ()


@dataclass(kw_only=True)
class Step(BaseStep):
    """An analysis step: it gives results, and leaves the signal as it is."""

    def setup(self, context: Context) -> Schema:
        """Start afresh, compile, and raise `NeurotideError` for what cannot be served."""
        raise NotImplementedError

    def process(self, chunk: Chunk) -> Result | None:
        """Take the next samples, of all channels."""
        return None

    def receive(self, name: str, result: Result) -> Result | None:
        """Take a result of one of `inputs`."""
        return None

    def cut(self) -> Result | None:
        """The signal breaks off: give what is pending, and forget what must not cross a gap."""
        return None

    def summary(self) -> Mapping[str, "xr.Dataset"]:
        """What is known only at the end. Each entry becomes a sub-group of the results."""
        return {}


@dataclass(kw_only=True)
class SignalStep(BaseStep):
    """A step that changes the signal for those after it.

    Attributes
    ----------
    reports
        True if it has an output even without `publish`, to say what it did.
    facts
        The standing variables of that output. Set it in `setup`, and give their values as `news`.
    """

    reports: ClassVar[bool] = False
    publish: bool = setting(
        False, "Make the signal an output: `data` and `bad`, by time and channel."
    )

    if TYPE_CHECKING:
        facts: Schema = field(init=False, default=Schema({}))
    else:
        facts = Schema({})

    def setup(self, context: Context) -> Description:
        """Start afresh, and describe the signal that will come out."""
        raise NotImplementedError

    def process(self, chunk: Chunk) -> Chunk:
        """Turn the next samples into new ones, leaving `chunk` as it is."""
        raise NotImplementedError

    def receive(self, name: str, result: Result) -> None:
        """Take a result of one of `inputs`, before the samples that it came with."""

    def cut(self) -> Chunk | None:
        """The signal breaks off: give the samples held back, and forget the rest."""
        return None

    def news(self) -> Mapping[str, Array]:
        """After each chunk or cut: those of `facts` that have changed."""
        return {}


class Compiled:
    """For a heavy step whose kernels take long to compile. No other lane waits for that."""

    def compile(self) -> None:
        """After `setup`, and live before the first chunk: call each kernel once."""
        raise NotImplementedError


class Paced:
    """For a step that leads a participant through a course, which cannot begin in the past."""

    def begin_at(self, time: float) -> None:
        """After `setup`: the run was ready, this many seconds after its first sample.

        Earlier samples still come. A recording keeps the time, so that a file gives the same.
        """
        raise NotImplementedError


AnyStep = Step | SignalStep
