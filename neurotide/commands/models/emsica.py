"""`neurotide emsica`."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from neurotide.console import say
from streamer.errors import NeurotideError, refuse_to_replace

if TYPE_CHECKING:
    from processors.emsica.model import Model

app = Typer(
    name="emsica",
    help="Save an EMSICA model, export it to EEGLAB, or carry its maps to another mesh.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Source = Annotated[
    Path, Argument(metavar="MODEL", help="Results with an emsica step, or a saved model.")
]
ModelFile = Annotated[Path, Option("--output", "-o", metavar="F.nc", help="The model to write.")]
StepName = Annotated[
    str | None, Option("--step", metavar="NAME", help="Which step, if the results have several.")
]
_SIGNAL = "exported-signal"


@app.command()
def save(source: Source, output: ModelFile, step: StepName = None) -> None:
    """Write the model alone, for `model = PATH` on a later day."""
    from processors.emsica.model import load_model

    _check_new(output)
    _save(load_model(source, step), output)


@app.command()
def transfer(
    source: Source,
    mesh: Annotated[
        str,
        Argument(
            metavar="MESH",
            help="BrainSuite .dfs, Brainstorm .mat, GIFTI or FreeSurfer surface, or 'template'.",
        ),
    ],
    output: ModelFile,
    angle: Annotated[float, Option(metavar="DEGREES", help="Match directions within this.")] = 5.0,
    step: StepName = None,
) -> None:
    """Write the model with its maps on another cortex, or on one hemisphere."""
    from processors.emsica.model import load_model
    from processors.emsica.transfer import align, carry
    from processors.head.formats.surfaces import read_surface

    if not 0 < angle <= 90:
        raise NeurotideError(f"--angle is {angle:g}. Give degrees above 0 and up to 90, such as 5.")
    _check_new(output)
    model = load_model(source, step)
    cortex = model.cortex()
    target = align(*read_surface(mesh), cortex)
    if len(sides := set(target.hemisphere.tolist())) == 1:
        say(f"The mesh is a {('left', 'right')[sides.pop()]} hemisphere.")
    _save(model.on(target, carry(model.values["maps"], cortex, target, angle)), output)


@app.command()
def export(
    source: Source,
    file: Annotated[Path, Argument(metavar="FILE", help="The recording.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="F.set", help="The dataset to write.")
    ],
    step: StepName = None,
) -> None:
    """Write a recording for EEGLAB, with the components as its ICA.

    If MODEL is a results file, the recording first passes through the same signal steps.
    """
    import neurotide
    from neurotide.registry import step_class
    from processors.emsica.model import columns_of, load_model, steps_before
    from sinks.export.eeglab import write_set
    from streamer.channels.description import Description
    from streamer.chunk import Marker
    from streamer.step import SignalStep

    if output.suffix != ".set":
        raise NeurotideError(f"EEGLAB will not open {output}. End the name in .set.")
    _check_new(output)
    model, steps = load_model(source, step), steps_before(source, step)
    last = max((i for i, entry in enumerate(steps) if entry["use"] == "remove"), default=0)
    needed = [
        entry | {"publish": False} if entry["use"] != "emsica" else entry
        for i, entry in enumerate(steps)
        if issubclass(step_class(entry["use"]), SignalStep)
        or (entry["use"] == "emsica" and i < last)
    ]
    tap = {"use": "pick", "channels": "all", "name": _SIGNAL, "publish": True}
    results = neurotide.analyze(file, [*needed, tap])
    group, notes = results[_SIGNAL].to_dataset(), results["markers"].to_dataset()
    types, units, places = (
        json.loads(group.attrs[f"channel_{key}"]) for key in ("types", "units", "positions")
    )
    labels = tuple(map(str, group["channel"].values))
    signal = Description(file.stem, group.attrs["rate"], labels, tuple(types), tuple(units), places)
    columns = columns_of(model.labels, signal)
    markers = list(map(Marker, notes["time"].values, map(str, notes["label"].values)))

    def write(draft: Path) -> None:
        time, data = group["time"].values, group["data"].values
        with draft.open("wb") as stream:
            write_set(stream, signal, time, data, markers, columns, model.values["unmixing"])

    _write(output, write)


def _check_new(output: Path) -> None:
    refuse_to_replace(output)


def _save(model: "Model", output: Path) -> None:
    _write(output, lambda draft: model.dataset().to_netcdf(draft, engine="h5netcdf"))


def _write(output: Path, write: Callable[[Path], object]) -> None:
    """`output` appears only when it is whole."""
    draft = output.with_name(f"{output.name}.{os.getpid()}.part")
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        write(draft)
        draft.replace(output)
    except OSError as error:
        raise NeurotideError(
            f"Cannot write {output}: {error.strerror or error}. Choose another folder."
        ) from None
    finally:
        if draft.exists():
            draft.unlink()
    say(f"Wrote {output}")
