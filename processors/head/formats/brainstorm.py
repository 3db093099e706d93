"""Brainstorm's head models and cortices.

A head model holds `Gain` (channel, source) or (channel, source × xyz), `GridLoc` and `GridOrient`.
Its channels are named in another file, and its triangles are in a third.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from processors.head.cortex import Cortex, Indices
from processors.head.meshes import as_cortex
from processors.head.sensors import MEG_TYPES, Sensors, place_sensors
from processors.head.template import Singles
from streamer.channels.description import Description
from streamer.channels.labels import tidy_all
from streamer.chunk import Floats
from streamer.errors import NeurotideError, log

# Brainstorm's x points to the nose and its y to the left ear. Rows are those axes in our frame.
_TO_HEAD = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])
_SAME_PLACE = 0.002  # m


def is_brainstorm(path: Path) -> bool:
    return path.suffix.casefold() == ".mat"


def read_brainstorm(
    path: Path, description: Description, channels: str | Sequence[str] | None, fewest: int
) -> tuple[Cortex, Sensors, Singles]:
    """The sources, the sensors and the lead field (vertex, xyz, channel)."""
    model = _load(path, "Gain", "GridLoc", "GridOrient", "SurfaceFile")
    if "Gain" not in model:
        raise NeurotideError(f"{path} holds no `Gain`. Give Brainstorm's headmodel_*.mat.")
    for name in {"GridLoc", "GridOrient"} - set(model):  # exports may have a file for each
        if (beside := path.with_name(f"{name}.mat")).is_file():
            model |= _load(beside, name)
    gain, places = _matrix(model, "Gain", path), _matrix(model, "GridLoc", path)
    if places.shape[1] != 3 or gain.shape[1] not in (len(places), 3 * len(places)):
        raise NeurotideError(
            f"In {path}, `Gain` {gain.shape} does not go with `GridLoc` {places.shape}: it needs "
            "one column for each source, or three. Compute the head model again."
        )
    cortex, axes = _sources(path, model, places)
    names = _row_names(path, len(gain), description)
    rows = {name: row for row, name in enumerate(names) if np.isfinite(gain[row]).all()}
    rows = {name: row for name, row in rows.items() if gain[row].any()}
    sensors = place_sensors(description, channels, fewest, modelled=set(rows))
    field = (sensors.operator @ gain[[rows[name] for name in sensors.points]]).T
    field = field.reshape(len(cortex), -1, len(sensors))
    free = axes[:, :, None] * field if field.shape[1] == 1 else _TO_HEAD.T @ field
    return cortex, sensors, free.astype(np.float32)


def read_tessellation(path: Path) -> tuple[Floats, Indices]:
    """(vertex, xyz) in metres and Brainstorm's axes, and (triangle, corner) counted from 0."""
    mesh = _load(path, "Vertices", "Faces", "Cortex")
    if isinstance(mesh.get("Cortex"), dict):
        mesh = mesh["Cortex"]
    positions, faces = _matrix(mesh, "Vertices", path), _matrix(mesh, "Faces", path)
    sound = positions.shape[1] == faces.shape[1] == 3 and np.isfinite(positions).all()
    if not (sound and faces.min() >= 1 and faces.max() <= len(positions)):
        raise NeurotideError(f"The `Faces` of {path} do not fit its `Vertices`. Export it again.")
    return positions, faces.astype(np.int64) - 1


def _load(path: Path, *names: str) -> dict[str, Any]:
    """Those of the variables that the file has, and that are not empty."""
    from scipy.io import loadmat

    if not path.is_file():
        raise NeurotideError(f"There is no file {path}. Check the path.")
    try:
        with warnings.catch_warnings(action="ignore"):
            found = loadmat(path, variable_names=names, simplify_cells=True)
    except Exception as error:  # SciPy's reader raises all kinds on a damaged file
        raise NeurotideError(
            f"{path} cannot be read as a MATLAB file ({error}). Save it again with -v7."
        ) from None
    return {name: found[name] for name in names if np.size(found.get(name, ()))}


def _matrix(variables: dict[str, Any], name: str, path: Path) -> Floats:
    values = np.asarray(variables.get(name, ()))
    if values.ndim != 2 or values.dtype.kind not in "fiu":
        raise NeurotideError(
            f"{path} has no matrix `{name}`. Give the file as Brainstorm wrote it."
        )
    return values.astype(float)


def _sources(path: Path, model: dict[str, Any], places: Floats) -> tuple[Cortex, Floats]:
    """The cortex, and the direction of each dipole of a fixed `Gain`."""
    if not (np.isfinite(places).all() and 0.01 < np.ptp(places, axis=0).max() < 0.5):
        raise NeurotideError(f"`GridLoc` of {path} is not a brain in metres. Convert it to metres.")
    triangles = next(_meshes(path, str(model.get("SurfaceFile", "")), places), None)
    oriented = np.shape(model.get("GridOrient", ())) == places.shape
    if triangles is None:
        remedy = f"Put its cortex (tess_cortex_*.mat, {len(places)} vertices) in {path.parent}."
        if not oriented:
            raise NeurotideError(f"{path} has no `GridOrient`, and no cortex was found. {remedy}")
        log.warning("The sources of %s are points with no surface. %s", path.name, remedy)
        triangles = np.empty((0, 3), np.int64)
    cortex = as_cortex(places @ _TO_HEAD, triangles)
    if not oriented:
        return cortex, cortex.normals
    axes = np.nan_to_num(_matrix(model, "GridOrient", path)) @ _TO_HEAD
    axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-30)
    return replace(cortex, normals=-axes if np.vdot(axes, cortex.normals) < 0 else axes), axes


def _meshes(path: Path, named: str, places: Floats) -> Iterator[Indices]:
    """The triangles of each cortex with these vertices, in the protocol or beside the model."""
    named = named.replace("\\", "/")
    files = [folder / "anat" / named for folder in path.resolve().parents[:4]]
    files += [path.parent / Path(named).name, path, *sorted(path.parent.glob("*[Cc]ortex*.mat"))]
    for file in filter(Path.is_file, files):
        try:
            positions, triangles = read_tessellation(file)
        except NeurotideError:
            continue
        if positions.shape == places.shape and np.abs(positions - places).max() < _SAME_PLACE:
            yield triangles


def _row_names(path: Path, rows: int, description: Description) -> Sequence[str]:
    """From Brainstorm's channel file, or else the stream's own labels, if their number fits."""
    for file in (path, *sorted(path.parent.glob("channel*.mat"))):
        entries = _load(file, "Channel").get("Channel", ())
        if isinstance(entries, list) and len(entries) == rows:
            return tidy_all(str(entry.get("Name")) for entry in entries)
    pairs = list(zip(description.labels, description.types, strict=True))
    for kinds in (description.types, ("eeg",), MEG_TYPES, ("eeg", *MEG_TYPES)):
        if len(names := [label for label, kind in pairs if kind in kinds]) == rows:
            log.warning(
                "No channel*.mat beside %s names its %d rows, so they are taken to be in the "
                "order of the signal's channels.",
                path.name,
                rows,
            )
            return names
    raise NeurotideError(
        f"The head model is for other channels: {path} has {rows} rows with no names, and the "
        f"signal has {len(description)} channels. Put Brainstorm's channel*.mat beside it, or "
        f"`pick` its {rows} channels in their order."
    )
