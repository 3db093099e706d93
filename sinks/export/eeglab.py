"""An EEGLAB dataset (`.set`) that holds a decomposition as ICA."""

from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from streamer.channels.description import Description
from streamer.channels.positions import place
from streamer.chunk import Floats, Marker, Picks
from streamer.errors import NeurotideError

_MOST_BYTES = 2**31 - 2**24  # MATLAB's limit for one variable, less room for all but the samples
_FEWEST = 8  # positions that fix a sphere well
_NONE = np.empty((0, 0))
_BLANK = ("filename", "filepath", "subject", "group", "condition", "comments", "history")
_EMPTY = ("session", "icaact", "urchanlocs", "urevent", "epoch", "reject", "stats", "dipfit", "etc")


def write_set(
    file: BinaryIO,
    signal: Description,
    time: Floats,
    data: Floats,
    markers: Sequence[Marker],
    columns: Picks,
    unmixing: Floats,
) -> None:
    """Write `data` (sample, channel) in SI units, with `unmixing` (component, column) as its ICA.

    Samples are stored times 10⁶, which for EEG is microvolts. Where `time` jumps, the dataset gets
    a `boundary` event.
    """
    from scipy.io import savemat

    if 4 * data.size > _MOST_BYTES:
        raise NeurotideError(
            "The signal is over the 2 GB that a .set holds. Add a `resample` step."
        )
    count = len(data)
    eeg: dict[str, Any] = dict.fromkeys(_BLANK, "") | dict.fromkeys(_EMPTY, _NONE)
    eeg |= {
        "setname": signal.name,
        "nbchan": float(len(signal)),
        "trials": 1.0,
        "pnts": float(count),
        "srate": float(signal.rate),
        "xmin": 0.0,
        "xmax": (count - 1) / signal.rate,
        "times": 1000 * np.arange(count) / signal.rate,
        "data": (1e6 * data.T).astype(np.float32),
        "ref": "common",
        "saved": "yes",
        "chanlocs": _channels(signal),
        "chaninfo": {"nosedir": "+X"},
        "event": _events(time, markers, signal.rate),
        "icachansind": columns + 1.0,
        "icasphere": np.eye(len(columns)),
        "icaweights": unmixing,
        "icawinv": np.linalg.pinv(unmixing),
    }
    savemat(file, {"EEG": eeg})


def _channels(signal: Description) -> Any:
    """In millimetres and degrees from the middle of the cap: X to the nose, Y to the left ear."""
    rows = []
    places = 1000 * place(signal.labels, signal.positions)
    known = places[np.isfinite(places).all(axis=1)]
    if len(known) >= _FEWEST:
        design = np.column_stack([2 * known, np.ones(len(known))])
        places -= np.linalg.lstsq(design, (known**2).sum(axis=1))[0][:3]
    for label, kind, (right, front, up) in zip(signal.labels, signal.types, places, strict=True):
        azimuth, elevation = np.degrees(np.arctan2([-right, up], [front, np.hypot(right, front)]))
        where = [front, -right, up, azimuth, elevation, np.linalg.norm([right, front, up])]
        where += [-azimuth, 0.5 - elevation / 180]
        # MNE warns of any other type in a dataset that has positions.
        rows.append(
            (label, "EEG" * (kind == "eeg"), *(x if np.isfinite(x) else _NONE for x in where))
        )
    names = ("labels", "type", "X", "Y", "Z", "sph_theta", "sph_phi", "sph_radius")
    return _structs(rows, (*names, "theta", "radius"))


def _events(time: Floats, markers: Sequence[Marker], rate: float) -> Any:
    """Latencies count samples from 1, and a boundary lies between two."""
    missing = np.round(np.diff(time) * rate) - 1
    rows = [("boundary", at + 1.5, missing[at]) for at in np.flatnonzero(missing)]
    latencies = np.interp([marker.time for marker in markers], time, np.arange(len(time)) + 1)
    rows += [(marker.label, at, 0.0) for marker, at in zip(markers, latencies, strict=True)]
    rows.sort(key=lambda row: row[1])
    return _structs(rows, ("type", "latency", "duration")) if rows else _NONE


def _structs(rows: Sequence[tuple[Any, ...]], names: Sequence[str]) -> Any:
    return np.array(rows, dtype=[(name, object) for name in names])
