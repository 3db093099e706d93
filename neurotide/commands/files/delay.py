"""`neurotide delay`."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neurotide.commands.corrections import Flags, with_flags
from neurotide.commands.options import Streams
from neurotide.console import say
from streamer.errors import NeurotideError, listed, log

if TYPE_CHECKING:
    from neurotide.delay.measure import Delays

_PICTURES = (".png", ".svg", ".pdf")
_FARTHEST = 10.0  # seconds
_SCATTERED = 0.03


@with_flags
def delay(
    file: Annotated[Path, Argument(metavar="RECORDING", help="With markers, and a sensor.")],
    channel: Annotated[str, Option(metavar="NAME", help="The photodiode or microphone.")],
    marker: Annotated[
        list[str] | None, Option(metavar="TEXT", help="Only this marker. May be repeated.")
    ] = None,
    trigger: Annotated[
        str | None, Option(metavar="NAME", help="Measure from this channel's codes instead.")
    ] = None,
    within: Annotated[
        tuple[float, float], Option(metavar="FROM TO", help="Seconds after a marker to search.")
    ] = (-0.1, 0.5),
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="F.png", help="The plot.  [default: <stem>-delay.png]"),
    ] = None,
    stream: Streams = None,
    *,
    flags: Flags,
) -> None:
    """Measure how long after its marker a stimulus reaches a photodiode or a microphone."""
    if not -_FARTHEST <= within[0] < within[1] <= _FARTHEST:
        raise NeurotideError(
            f"--within is {within[0]:g} {within[1]:g}. Give rising seconds, such as -0.1 0.5."
        )
    output = output or Path(f"{file.name.split('.')[0]}-delay.png")
    if output.suffix.casefold() not in _PICTURES:
        raise NeurotideError(f"The plot cannot be {output}. End its name with {listed(_PICTURES)}.")
    from neurotide.delay.measure import measure, reader
    from neurotide.delay.picture import draw
    from sim.recording import open_recording

    recording = open_recording(file, flags.parse(), stream, marker_delay=0.0)
    found = measure(recording, channel, marker or (), trigger, within)
    for line in _summary(found, channel):
        say(line)
    if 2 * len(found.answered) < found.recorded.sum() or found.answered.std() > _SCATTERED:
        log.warning(
            "Few markers have a response, or the delays scatter widely. Look at the plot before "
            "you rely on this, and name the stimuli's markers with --marker."
        )
    say(f"Correct for it with --marker-delay {found.median:.4f}")
    draw(output, found, reader(recording, channel), recording.description.rate, within, channel)
    say(f"Wrote {output}")


def _summary(found: "Delays", channel: str) -> Iterator[str]:
    import numpy as np

    ms = 1e3 * found.answered
    yield f"{len(ms)} of {len(found.times)} markers have a response on '{channel}'."
    yield f"median       {1e3 * found.median:.2f} ms"
    yield f"spread       {ms.std():.2f} ms (standard deviation)"
    yield f"range        {ms.min():.1f} to {ms.max():.1f} ms"
    if drift := found.drift():
        slope, _, low, high = (6e4 * value for value in drift)
        yield f"drift        {slope:+.2f} ms a minute (95% interval {low:+.2f} to {high:+.2f})"
    else:
        yield "drift        unknown: too few responses"
    silent = np.flatnonzero(np.isnan(found.delays) & found.recorded)
    yield f"no response  {len(silent)}"
    for label, count in Counter(found.labels[i] for i in silent).most_common(16):
        times = listed((f"{found.times[i]:.2f}" for i in silent if found.labels[i] == label), 12)
        yield f"  {label[:40]!r}, {count} of {found.labels.count(label)}: at {times} s"
    if len(unseen := found.times[~found.recorded]):
        yield f"no signal    {len(unseen)}: at {listed((f'{time:.2f}' for time in unseen), 12)} s"
