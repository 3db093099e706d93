"""Sensor geometry as an `mne.Info`: from a file, through LSL, and onto a stream that has none."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from streamer.channels.description import Description, Position
from streamer.errors import NeurotideError, listed, log

_VERSION = 1
# Geometry and processing only. Who was recorded, when and by whom does not go out on LSL.
_PERSONAL = (
    "subject_info experimenter description meas_date meas_id file_id proj_id proj_name "
    "device_info helium_info acq_pars acq_stim utc_offset working_dir command_line meas_file "
    "mri_file mri_id temp"
)
_MEG_UNITS = {"mag": "T", "ref_meg": "T", "grad": "T/m"}


def positions_in(info: Any) -> dict[str, Position]:
    """The channels that have a place, in metres in the head frame."""
    positions = {}
    for kind, channel in zip(info.get_channel_types(), info["chs"], strict=True):
        xyz = channel["loc"][:3]
        if np.isfinite(xyz).all() and xyz.any():
            if kind in _MEG_UNITS and info["dev_head_t"] is not None:
                xyz = (info["dev_head_t"]["trans"] @ [*xyz, 1.0])[:3]
            positions[channel["ch_name"]] = (float(xyz[0]), float(xyz[1]), float(xyz[2]))
    return positions


def to_text(info: Any) -> str:
    """The geometry as JSON; empty if labels and positions say it all."""
    if not (info["projs"] or info["dig"] or _MEG_UNITS.keys() & info.get_channel_types()):
        return ""
    fields = {k: v for k, v in info.to_json_dict().items() if k not in _PERSONAL.split()}
    fields["proc_history"] = [
        {"max_info": record["max_info"]} for record in fields.get("proc_history", ())
    ]
    return json.dumps({"version": _VERSION, "info": fields})


def from_text(text: str) -> Any | None:
    """The `mne.Info` that `to_text` wrote, or None with a warning."""
    import mne

    try:
        document = json.loads(text)
        if document["version"] > _VERSION:
            raise ValueError("a newer neurotide wrote it")
        return mne.Info.from_json_dict(document["info"])
    except Exception as error:  # another program's text, through MNE's checks
        log.warning("The stream's sensor geometry cannot be read (%s). Give --sensors FILE.", error)
        return None


def with_sensors(description: Description, info: Any) -> Description:
    """`description` with the geometry, MEG types and bad channels of the same names in `info`."""

    def key(label: str) -> str:
        return label.replace(" ", "").casefold()  # MEG 0113 is MEG0113

    ours = {key(label): label for label in description.labels}
    shared = {name: ours[key(name)] for name in info.ch_names if key(name) in ours}
    if not shared:
        raise NeurotideError(
            f"The --sensors file has none of the stream's channels: it has "
            f"{listed(info.ch_names, 4)}, and the stream has {listed(description.labels, 4)}. "
            "Give a recording from the same system."
        )
    info = info.copy()
    info.rename_channels({a: b for a, b in shared.items() if a != b}, verbose="error")
    theirs = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    types, units = list(description.types), list(description.units)
    for i, label in enumerate(description.labels):
        if types[i] in ("meg", *_MEG_UNITS) and theirs.get(label) in _MEG_UNITS:
            types[i], units[i] = theirs[label], _MEG_UNITS[theirs[label]]
    positions = {k: xyz for k, xyz in positions_in(info).items() if k in shared.values()}
    return replace(
        description,
        types=tuple(types),
        units=tuple(units),
        positions=description.positions | positions,
        bads=description.bads | set(info["bads"]).intersection(description.labels),
        sensors=info,
    )
