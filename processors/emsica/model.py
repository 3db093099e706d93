"""A fitted model, as a step's variables and as a file."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from processors.head import Cortex
from streamer.channels.description import Description
from streamer.chunk import Picks
from streamer.errors import NeurotideError, listed
from streamer.result import Array, Variable

if TYPE_CHECKING:
    import xarray as xr

FORMAT, VERSION = "neurotide emsica model", 1

_EACH = ("component",)
VARIABLES = {
    "maps": Variable(("vertex", *_EACH), "float32", "A m", "outward moment for an activation of 1"),
    "mixing": Variable(("channel", *_EACH), about="signal for an activation of 1"),
    "unmixing": Variable((*_EACH, "channel"), about="activation = unmixing @ signal"),
    "explained": Variable(_EACH, about="share of the calibration's variance"),
    "blink": Variable(_EACH, "bool", about="looks like blinks"),
    "stability": Variable(_EACH, about="how well it comes back on halves of the calibration"),
    "converged": Variable((), "bool", about="the fit met its test of convergence"),
    "posterior": Variable(("iteration",), about="log posterior for each sample"),
    "position": Variable(("vertex", "xyz"), "float64", "m", "in the head frame"),
    "triangles": Variable(("triangle", "corner"), "int32", about="vertices, anticlockwise"),
    "hemisphere": Variable(("vertex",), "int8", about="0 for left, 1 for right"),
    "depth": Variable(("vertex",), "float32", about="positive in a sulcus"),
}


@dataclass(frozen=True)
class Model:
    """The `values` of `VARIABLES`, for the channels called `labels`."""

    labels: tuple[str, ...]
    values: Mapping[str, Array]

    @property
    def components(self) -> int:
        return len(self.values["unmixing"])

    def cortex(self) -> Cortex:
        from processors.head.meshes import as_cortex

        cortex = as_cortex(self.values["position"], self.values["triangles"].astype(np.int64))
        return replace(cortex, hemisphere=self.values["hemisphere"])

    def on(self, cortex: Cortex, maps: Array) -> Self:
        """The same components, with these maps on another cortex."""
        return replace(self, values=typed({**self.values, **mesh_values(cortex), "maps": maps}))

    def dataset(self) -> "xr.Dataset":
        """What a model file holds."""
        import xarray as xr

        variables = {
            name: (v.dims, self.values[name], {"units": v.unit, "long_name": v.about})
            for name, v in VARIABLES.items()
        }
        labels = coordinates(self.labels, self.components)
        return xr.Dataset(variables, labels, {"format": FORMAT, "model_version": VERSION})


def coordinates(labels: tuple[str, ...], components: int) -> dict[str, list[Any]]:
    return {"channel": list(labels), "component": list(range(components)), "xyz": list("xyz")}


def mesh_values(cortex: Cortex) -> dict[str, Array]:
    return {
        "position": cortex.positions,
        "triangles": cortex.triangles,
        "hemisphere": cortex.hemisphere,
        "depth": cortex.depth,
    }


def typed(values: Mapping[str, Any]) -> dict[str, Array]:
    return {k: np.asarray(v, VARIABLES[k].dtype, order="C") for k, v in values.items()}


def columns_of(labels: tuple[str, ...], description: Description) -> Picks:
    """Where a model's channels are in a signal, which must have them all."""
    columns, missing = [], []
    for label in labels:
        try:
            columns.append(description.index(label))
        except NeurotideError:
            missing.append(label)
    if missing:
        raise NeurotideError(
            f"The model is for other channels: the signal lacks {listed(missing)}. Give it all "
            f"{len(labels)} channels of the model, or fit a new model to those that it has."
        )
    return np.array(columns, dtype=np.intp)


def load_model(path: str | Path, step: str | None = None) -> Model:
    """From a model file or a results file. `step` chooses among several `emsica` steps."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise NeurotideError(f"There is no model {path}. Save one with `neurotide emsica save`.")
    found = _read(path, step)
    version = found.attrs["model_version"]
    if version != VERSION:
        raise NeurotideError(
            f"{path} holds a model of version {version}, and this neurotide reads {VERSION}. "
            "Upgrade neurotide."
        )
    if "stability" not in found and "explained" in found:  # the first models had none
        found["stability"] = found["explained"] * np.nan
    if "channel" not in found.coords or any(
        name not in found or found[name].dims != v.dims for name, v in VARIABLES.items()
    ):
        raise NeurotideError(f"The model in {path} is not whole. Fit and save it again.")
    values = typed({name: found[name].values for name in VARIABLES})
    if not all(np.isfinite(values[name]).all() for name in ("unmixing", "mixing", "maps")):
        raise NeurotideError(
            f"{path} holds no fitted model: its run ended before the fit did. Run for longer, or "
            "with a shorter `calibration`."
        )
    return Model(tuple(map(str, found["channel"].values)), values)


def steps_before(path: Path, step: str | None = None) -> list[dict[str, Any]]:
    """The settings of the steps before the model's, in a results file. A model file has none."""
    import xarray as xr

    with xr.open_dataset(path.expanduser(), engine="h5netcdf") as root:
        if "pipeline" not in root.attrs:
            return []
        steps = json.loads(root.attrs["pipeline"])
    ours = [s["use"] == "emsica" and step in (None, s.get("name", "emsica")) for s in steps]
    return steps[: ours.index(True)]


def _read(path: Path, step: str | None) -> "xr.Dataset":
    import xarray as xr

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            xr.open_datatree(path, engine="h5netcdf") as tree,
        ):
            groups = {g.name or "": g for g in tree.subtree if "model_version" in g.attrs}
            chosen = [g for name, g in groups.items() if step in (None, name) or not name]
            if len(chosen) == 1:
                return chosen[0].to_dataset().drop_dims("time", errors="ignore").load()
    except Exception:  # HDF5's readers raise all kinds on a damaged file
        groups = {}
    if not groups:
        raise NeurotideError(
            f"{path} holds no EMSICA model, or is damaged. Give the results of a pipeline with an "
            "`emsica` step, or a file from `neurotide emsica save`."
        )
    raise NeurotideError(
        f"{path} holds the models of {listed(groups)}. Choose one with `neurotide emsica save "
        "--step NAME`."
    )
