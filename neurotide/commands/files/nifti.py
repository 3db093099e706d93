"""`neurotide nifti`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neurotide.console import say
from streamer.errors import NeurotideError, listed, log, refuse_to_replace

if TYPE_CHECKING:
    import xarray as xr


def nifti(
    results: Annotated[Path, Argument(metavar="RESULTS.nc", help="With a tomography step.")],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="F.nii.gz", help="By default beside the results."),
    ] = None,
    band: Annotated[
        str | None, Option(metavar="NAME", help="Such as alpha. By default all frequencies.")
    ] = None,
    smooth: Annotated[
        float, Option(metavar="M", help="Blur to this width in metres (FWHM), such as 0.008.")
    ] = 0.0,
    latest: Annotated[
        bool, Option("--latest", help="The last window, and not the sum over the run.")
    ] = False,
    contrast: Annotated[
        tuple[str, str] | None,
        Option(metavar="A B", help="Condition A over B, in dB, if the step had `events`."),
    ] = None,
    mri: Annotated[
        Path | None,
        Option(metavar="T1", help="The subject's MRI, if the step had a `head` but no `mri`."),
    ] = None,
    step: Annotated[
        str | None, Option(metavar="NAME", help="Which step, if there are several.")
    ] = None,
) -> None:
    """Write the tomogram of a results file as a NIfTI image."""
    from sinks.export.nifti import to_nifti

    if output is not None and not output.name.endswith((".nii", ".nii.gz")):
        raise NeurotideError(f"End the name {output} with .nii or .nii.gz.")
    if contrast and latest:
        raise NeurotideError("A contrast is of whole conditions. Leave --latest out.")
    which = "conditions" if contrast else "latest" if latest else "tomogram"
    tomogram = _placed(_read(results, step, which), mri)
    image = to_nifti(tomogram, band, smooth, contrast)
    over = re.sub(r"[^\w.-]", "_", "-over-".join(contrast or ()))
    stem = "-".join(part for part in (results.stem, step, band, "latest" * latest, over) if part)
    output = output or results.parent / f"{stem}.nii.gz"
    refuse_to_replace(output)
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        image.to_filename(output)
    except OSError as error:
        raise NeurotideError(f"Cannot write {output}: {error}. Choose another folder.") from None
    windows, frame = int(tomogram.attrs["windows"]), tomogram.attrs["frame"]
    what = f"the energy of {windows} window{'s' * (windows != 1)}"
    what = "{} over {} in dB".format(*contrast) if contrast else what
    say(f"Wrote {output}: {what}, in {frame} space.")


def _read(path: Path, step: str | None, which: str) -> "xr.Dataset":
    import xarray as xr

    if not path.is_file():
        raise NeurotideError(f"There is no file {path}. `neurotide analyze` writes results.")
    try:
        tree = xr.open_datatree(path, engine="h5netcdf", phony_dims="sort")
    except (OSError, ValueError) as error:
        raise NeurotideError(
            f"{path} cannot be read as results ({error}). Give a .nc file from `neurotide "
            "analyze`, or from a run that has ended."
        ) from None
    with tree:
        steps = [name for name, group in tree.children.items() if "tomogram" in group.children]
        if not steps:
            raise NeurotideError(
                f"{path} holds no tomogram. Run the `tomography` preset, and let it come to an end."
            )
        if step not in steps and (step or len(steps) > 1):
            raise NeurotideError(
                f"{path} has the tomograms of: {listed(steps)}. Give one as --step."
            )
        groups = tree.children[step or steps[0]].children
        if which not in groups:
            raise NeurotideError(f"{path} has no conditions. Run the step with `events`.")
        return groups[which].to_dataset().load()


def _placed(tomogram: "xr.Dataset", mri: Path | None) -> "xr.Dataset":
    from processors.tomography.volume.images import read_image

    frame = tomogram.attrs["frame"]
    if mri is None:
        if frame == "surface":
            log.warning(
                "The image lies in FreeSurfer's surface RAS. To place it on the subject's MRI, "
                "give that with --mri."
            )
        return tomogram
    if frame == "MNI152":
        raise NeurotideError(
            "This tomogram lies on the template, and cannot be placed on a subject's MRI. Leave "
            "--mri out, or run the step with the subject's `head`."
        )
    if frame == "surface":
        tomogram["affine"][:3, 3] += 1000 * read_image(mri).from_surface()[:3, 3]
    return tomogram.assign_attrs(frame="scanner")
