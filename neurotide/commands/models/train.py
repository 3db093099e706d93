"""`neurotide train`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from neurotide.commands.corrections import Flags, with_flags
from neurotide.commands.options import MarkerDelay
from neurotide.console import check_positive, say
from streamer.errors import NeurotideError, refuse_to_replace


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
    method: Annotated[
        str,
        Option(
            metavar="csp|tangent|erp|F.onnx",
            help="Movement in one sitting; movement across days; evoked responses; your network.",
        ),
    ] = "csp",
    tmin: Annotated[
        float | None,
        Option(metavar="S", help="From the cue to a trial's start.  [default: 0.5; erp: 0]"),
    ] = None,
    tmax: Annotated[
        float | None,
        Option(metavar="S", help="From the cue to a trial's end.  [default: 4; erp: 0.8]"),
    ] = None,
    window: Annotated[
        float | None, Option(metavar="S", help="What one decision looks at.  [default: 2]")
    ] = None,
    band: Annotated[
        list[str] | None,
        Option(
            metavar="LOW-HIGH",
            help="In Hz. May be repeated.  [default: 8-13, 13-30; tangent: 8-30; erp: 1-24]",
        ),
    ] = None,
    per_cue: Annotated[
        bool, Option("--per-cue", help="Your network decides once for each cue, as erp does.")
    ] = False,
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
    """Fit a decoder, score it, and save it for the decode step."""
    check_positive(window=window)
    refuse_to_replace(output)
    if len({file.resolve() for file in files}) < len(files):
        raise NeurotideError("A recording is named twice, which would inflate the score. Drop one.")
    settings: dict[str, Any] = {"events": _events(event) if event else None, "trigger": trigger}
    settings |= {"window": window, "tmin": tmin, "tmax": tmax, "trigger_mask": trigger_mask}
    if channels:
        settings["channels"] = [name.strip() for name in channels.split(",")]
    bands = [_band(text) for text in band] if band else None
    from neurotide.api.train import gatherer, steps_before
    from neurotide.runs.gather import teach
    from sim.recording import open_recording

    gather, before = gatherer(method, bands, per_cue=per_cue, **settings), steps_before(pipeline)
    recordings = [open_recording(file, flags.parse(), marker_delay=marker_delay) for file in files]
    trained = teach(recordings, before, gather)
    say(str(trained))
    if output is None:
        say("The model is not saved. Add -o F.json for that.")
        return
    trained.save(output)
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
