"""A subject's own head, from an MNE forward solution."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from processors.head.cortex import Cortex, folding
from processors.head.sensors import Sensors, place_sensors
from processors.head.template import Singles
from streamer.channels.description import Description
from streamer.channels.labels import tidy_all
from streamer.errors import NeurotideError, log

_MOVED = 0.01  # m


def read_head(
    path: Path, description: Description, channels: str | Sequence[str] | None, fewest: int
) -> tuple[Cortex, Sensors, Singles]:
    """The sources, the sensors and the lead field (vertex, xyz, channel)."""
    import mne

    forward = _read(path)
    names = tidy_all(forward["sol"]["row_names"])
    sensors = place_sensors(description, channels, fewest, modelled=set(names))
    if sensors.coils is not None:
        _check_coils(forward["info"], sensors)
    if not mne.forward.is_fixed_orient(forward):
        # MNE's third axis is then the normal, averaged over each source's patch if that is known.
        mne.convert_forward_solution(forward, surf_ori=True, copy=False, verbose="error")
    axes = forward["source_nn"].reshape(forward["nsource"], -1, 3)
    gain = sensors.operator @ forward["sol"]["data"][[names.index(n) for n in sensors.points]]
    gain = gain.T.reshape(len(axes), -1, len(sensors)).astype(np.float32)
    free = axes.transpose(0, 2, 1).astype(np.float32) @ gain
    return _cortex(forward, axes[:, -1].astype(float)), sensors, free


def _read(path: Path) -> Any:
    import mne

    if not path.is_file():
        raise NeurotideError(
            f'There is no head model {path}. `head` is "template", or the path of a forward '
            "solution, which `neurotide head` makes."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            forward = mne.read_forward_solution(path, verbose="error")
    except Exception as error:  # MNE's reader raises all kinds on a damaged file
        raise NeurotideError(
            f"{path} is not an MNE forward solution ({error}). Make one with `neurotide head`."
        ) from None
    if forward["coord_frame"] != mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        raise NeurotideError(f"{path} is not in the head frame. Make it with `neurotide head`.")
    return forward


def _check_coils(modelled: Any, sensors: Sensors) -> None:
    ours = sensors.coils
    grades = [info.compensation_grade or 0 for info in (modelled, ours)]
    if grades[0] != grades[1]:
        raise NeurotideError(
            f"The head model is for CTF compensation grade {grades[0]}, and the data has grade "
            f"{grades[1]}. Make one for this recording with `neurotide head`."
        )
    if modelled["dev_head_t"] is not None and ours["dev_head_t"] is not None:
        shift = modelled["dev_head_t"]["trans"][:3, 3] - ours["dev_head_t"]["trans"][:3, 3]
        if (moved := np.linalg.norm(shift)) > _MOVED:
            log.warning(
                "The head lies %.0f mm from where the head model has it, and sources will be off "
                "by as much. Make one for this recording with `neurotide head`.",
                1000 * moved,
            )


def _cortex(forward: Any, normals: Any) -> Cortex:
    positions = forward["source_rr"].astype(float)
    to_mri = np.linalg.inv(forward["mri_head_t"]["trans"])
    hemisphere = (positions @ to_mri[0, :3] + to_mri[0, 3] > 0).astype(np.int8)
    triangles, first = [np.empty((0, 3), np.int64)], 0
    for side, space in enumerate(forward["src"]):
        count = len(space["vertno"])
        if space["type"] == "surf":
            number = np.full(space["np"], -1)
            number[space["vertno"]] = first + np.arange(count)
            corners = number[space["tris"] if space["use_tris"] is None else space["use_tris"]]
            triangles.append(corners[(corners >= 0).all(axis=1)])
            hemisphere[first : first + count] = side
        first += count
    flat = np.zeros(len(positions))
    cortex = Cortex(positions, normals, np.vstack(triangles), hemisphere, flat, to_mri)
    return replace(cortex, depth=folding(cortex))
