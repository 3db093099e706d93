"""Between our descriptions and MNE's."""

import mne
from mne.io.constants import FIFF

from streamer.channels.description import Description
from streamer.channels.geometry import positions_in
from streamer.channels.labels import TYPES, VOLTAGE_TYPES, tidy_all

GAP = "BAD_ACQ_SKIP"  # MNE's annotation for a stretch that was not recorded
READY = "neurotide-ready"  # ours, for the sample at which a live run's feedback began

_UNITS = {FIFF.FIFF_UNIT_V: "V", FIFF.FIFF_UNIT_T: "T", FIFF.FIFF_UNIT_T_M: "T/m"}
_GEOMETRY = ("dev_head_t", "ctf_head_t", "dev_ctf_t", "dig", "projs", "comps", "proc_history")


def describe(info: mne.Info, name: str) -> Description:
    """The description of a recording, with tidy labels."""
    labels = tidy_all(info.ch_names)
    types = tuple(kind if kind in TYPES else "misc" for kind in info.get_channel_types())
    units = tuple(
        "" if kind == "stim" else _UNITS.get(channel["unit"], "")
        for kind, channel in zip(types, info["chs"], strict=True)
    )
    renamed = dict(zip(info.ch_names, labels, strict=True))
    sensors = info.copy()
    if changed := {a: b for a, b in renamed.items() if a != b}:
        sensors.rename_channels(changed, verbose="error")
    bads = frozenset(renamed[label] for label in info["bads"])
    rate = float(info["sfreq"])
    return Description(name, rate, labels, types, units, positions_in(sensors), bads, sensors)


def to_info(description: Description) -> mne.Info:
    """An `Info` for values in SI units, with what is known of the geometry."""
    types = ["mag" if kind == "meg" else kind for kind in description.types]
    info = mne.create_info(list(description.labels), description.rate, types, verbose="error")
    sensors = description.sensors
    theirs = {channel["ch_name"]: channel for channel in sensors["chs"]} if sensors else {}
    codes = {unit: code for code, unit in _UNITS.items()}
    for channel, kind, unit in zip(info["chs"], types, description.units, strict=True):
        label = channel["ch_name"]
        if kind in ("misc", "resp"):
            channel["unit"] = codes.get(unit, FIFF.FIFF_UNIT_NONE)
        if label in theirs and kind in ("mag", "grad", "ref_meg"):
            channel.update({key: theirs[label][key] for key in ("loc", "coil_type", "coord_frame")})
        elif label in description.positions and kind in VOLTAGE_TYPES:
            channel["loc"][:3] = description.positions[label]
    if sensors:
        with info._unlock():  # MNE offers no other way to set these
            info.update({key: sensors[key] for key in _GEOMETRY if key in sensors})
    info["bads"] = sorted(description.bads)
    return info
