"""`neurotide train`."""

import json
import math
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from neurotide.commands.corrections import Flags, with_flags
from neurotide.commands.options import MarkerDelay
from neurotide.console import check_positive, complain, say
from streamer.errors import NeurotideError

if TYPE_CHECKING:
    from neurotide.api.train import Trained


@with_flags
def train(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Recordings with cued trials.")],
    event: Annotated[
        list[str] | None,
        Option(
            metavar="[NAME=]MARKER[,...]",
            help="A condition and its markers, as move=T1,T2. Give two or more.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="F.json", help="Where to save the model, if at all."),
    ] = None,
    tmin: Annotated[float, Option(metavar="S", help="From the cue to a trial's start.")] = 0.5,
    tmax: Annotated[float, Option(metavar="S", help="From the cue to a trial's end.")] = 4.0,
    window: Annotated[float, Option(metavar="S", help="What one decision looks at.")] = 2.0,
    band: Annotated[
        list[str] | None,
        Option(metavar="LOW-HIGH", help="In Hz. May be repeated.  [default: 8-13, 13-30]"),
    ] = None,
    channels: Annotated[
        str | None, Option(metavar="A,B,...", help="Names or types.  [default: EEG and MEG]")
    ] = None,
    trigger: Annotated[
        str | None, Option(metavar="CHANNEL", help="Take codes from it instead of markers.")
    ] = None,
    trigger_mask: Annotated[
        int, Option(metavar="N", min=1, help="The bits of that channel that count.")
    ] = 0xFFFF,
    pipeline: Annotated[
        str | None,
        Option("--pipeline", metavar="PIPELINE", help="Apply its steps before `decode` first."),
    ] = None,
    marker_delay: MarkerDelay = None,
    *,
    flags: Flags,
) -> None:
    """Fit a movement decoder (CSP with LDA), score it, and save it for the decode step."""
    check_positive(window=window)
    if not math.isfinite(tmin + tmax):
        raise NeurotideError("--tmin and --tmax must be numbers. Give seconds from the cue.")
    if output and output.exists():
        raise NeurotideError(f"{output} exists, and is kept. Choose another name, or remove it.")
    if len({file.resolve() for file in files}) < len(files):
        raise NeurotideError("A recording is named twice, which would inflate the score. Drop one.")
    settings: dict[str, Any] = {"events": _events(event) if event else None, "trigger": trigger}
    settings |= {"window": window, "tmin": tmin, "tmax": tmax, "trigger_mask": trigger_mask}
    if band:
        settings["bands"] = [_band(text) for text in band]
    if channels:
        settings["channels"] = [name.strip() for name in channels.split(",")]
    from neurotide.api import train as training
    from neurotide.pipeline import load
    from sim.recording import open_recording

    before = list(takewhile(lambda step: step.use != "decode", load(pipeline) if pipeline else []))
    recordings = [open_recording(file, flags.parse(), marker_delay=marker_delay) for file in files]
    trained = training.train(recordings, before, training.Gather(**settings))
    _show(trained)
    if output is None:
        say("The model is not saved. Add -o F.json for that.")
        return
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        output.write_bytes(trained.model.to_json())
    except OSError as error:
        raise NeurotideError(f"Cannot write {output}: {error}. Choose another folder.") from None
    where = f"after the same steps of {pipeline}" if before else "in a pipeline file"
    path = json.dumps(str(output), ensure_ascii=False)
    say(f'Wrote {output}. To use it, put this {where}:\n\n[[step]]\nuse = "decode"\nmodel = {path}')


def _events(texts: list[str]) -> dict[str, list[str]]:
    table: dict[str, list[str]] = {}
    for text in texts:
        name, _, markers = text.partition("=") if "=" in text else (text, "", text)
        table.setdefault(name.strip(), []).extend(markers.split(","))
    return table


def _band(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split("-"))
    except ValueError:
        raise NeurotideError(f"--band is '{text}'. Give two edges in Hz, as 8-13.") from None
    return low, high


def _show(trained: "Trained") -> None:
    model, score, losses = trained
    say(f"CSP with LDA on {len(model.channels)} channels at {model.rate:g} Hz.")
    if losses:
        complain(losses, "warning")
    for i, name in enumerate(model.conditions):
        say(f"  {name}: {score.confusion[i, i]} of {score.confusion[i].sum()} trials right")
    say(
        f"Cross-validated accuracy {score.trials:.2f} (chance {score.chance:.2f}; guessing passes "
        f"{score.luck:.2f} one time in twenty), in {score.folds} folds of whole trials."
    )
    say(f"Single windows of {model.window:g} s, as decided live: {score.windows:.2f}.")
    if score.trials <= score.luck:
        complain("That could be luck. Record more trials, or check --tmin and --tmax.", "warning")
