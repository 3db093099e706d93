"""The steps that a pipeline can name."""

import pkgutil
from importlib.metadata import entry_points

from neurotide._import_path import require
from streamer.errors import NeurotideError, suggest
from streamer.step import AnyStep

# A step's module is imported only when a pipeline uses it.
BUILT_IN = {
    "filter": "processors.signal.filter:Filter",
    "reference": "processors.signal.reference:Reference",
    "pick": "processors.signal.pick:Pick",
    "resample": "processors.signal.resample:Resample",
    "clean": "processors.clean.step:Clean",
    "sources": "processors.sources.step:Sources",
    "power": "processors.spectra.power:Power",
    "connectivity": "processors.spectra.connectivity:Connectivity",
    "phase": "processors.phase.step:Phase",
    "bands": "processors.bands.step:Bands",
    "fns": "processors.fns.step:Fns",
    "spikes": "processors.spikes.step:Spikes",
    "dipoles": "processors.dipoles.step:Dipoles",
    "waves": "processors.waves.step:Waves",
    "tomography": "processors.tomography.step:Tomography",
    "emsica": "processors.emsica.step:Emsica",
    "remove": "processors.emsica.remove:Remove",
    "quality": "processors.quality.step:Quality",
    "feedback": "processors.feedback.step:Feedback",
    "epochs": "processors.epochs.step:Epochs",
    "stages": "processors.stages.step:Stages",
    "decode": "processors.decode.step:Decode",
}


def step_class(use: str) -> type[AnyStep]:
    """The class of a built-in step, or of one that a package offers as `neurotide.steps`."""
    key = use.strip().casefold()
    if key in BUILT_IN:
        require("processors")
        return pkgutil.resolve_name(BUILT_IN[key])
    offered = {point.name.casefold(): point for point in entry_points(group="neurotide.steps")}
    if key not in offered:
        raise NeurotideError(f"There is no step '{use}'. {suggest(use, [*BUILT_IN, *offered])}")
    try:
        return offered[key].load()
    except Exception as error:  # another package's code
        raise NeurotideError(
            f"Step '{use}' could not be loaded from {offered[key].value} ({error}). Reinstall the "
            "package that offers it."
        ) from error
