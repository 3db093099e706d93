"""What a results file says of its spikes, without their waveforms."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from streamer.chunk import Floats
from streamer.errors import NeurotideError
from streamer.result import Array

_FEWEST_AVERAGED = 8


@dataclass(frozen=True)
class Means:
    """Each group's `channel`, and its mean `waveform` (group, lag, sensor) in SI units."""

    channel: list[str]
    waveform: Array
    lags: Floats
    sensors: list[str]
    types: list[str]
    units: list[str]

    def shown(self, group: int) -> tuple[Array, list[int]]:
        """(lag, sensor) for the sensors of the type of the group's channel, and which those are.

        Scalp electrodes are in the average reference, if they are enough to make one.
        """
        kind = self.types[self.sensors.index(self.channel[group])]
        own = [i for i, other in enumerate(self.types) if other == kind]
        mean = self.waveform[group][:, own]
        paired = any("-" in self.sensors[i] for i in own)
        if kind == "eeg" and len(own) >= _FEWEST_AVERAGED and not paired:
            mean = mean - mean.mean(axis=1, keepdims=True)
        return mean, own


@dataclass(frozen=True)
class Detections:
    """The rows of a `spikes` step. Arrays are (row,).

    Attributes
    ----------
    elapsed
        Seconds from the first sample.
    group
        The final group, or -1.
    means
        None where the file has no groups.
    identity
        The same for results with the same events in the same recording, however often they are
        made, and whatever other steps they have.
    """

    step: str
    elapsed: Floats
    channel: list[str]
    score: Floats
    group: Array
    means: Means | None
    attrs: dict[str, Any]
    identity: str

    def __len__(self) -> int:
        return len(self.elapsed)


def read_detections(results: Path, step: str = "") -> Detections | None:
    """Of the step of that name, or else of the first `spikes` step. None if there is none."""
    try:
        with h5py.File(results, "r") as file:
            steps = (name for name, group in file.items() if group.attrs.get("use") == "spikes")
            step = step or next(steps, "")
            return _read(file, step) if step else None
    except (OSError, KeyError, ValueError) as error:
        raise NeurotideError(
            f"{results} cannot be read ({error}). Give a .nc file that neurotide wrote."
        ) from None


def _read(file: Any, step: str) -> Detections:
    rows = file[step]
    elapsed, channel = rows["elapsed"][:], _texts(rows["channel"])
    group, means = np.full(len(elapsed), -1), None
    if (groups := rows.get("groups")) and groups["membership"].shape == elapsed.shape:
        group = groups["membership"][:]
        means = Means(
            _texts(groups["channel"]),
            groups["waveform"][:],
            rows["lag"][:],
            _texts(rows["sensor"]),
            *(json.loads(rows.attrs[key]) for key in ("channel_types", "channel_units")),
        )
    # The survey tells recordings apart that have no events. A corrected unit makes no other one.
    sizes = np.nan_to_num(file["signal/amplitude"][:] if "signal/amplitude" in file else [])
    sizes /= sizes.max(initial=0) or 1.0
    digest = hashlib.sha256(json.dumps([[f"{size:.4e}" for size in sizes], channel]).encode())
    digest.update(np.round(1e6 * elapsed).astype("<i8").tobytes())
    score, attrs = rows["score"][:], dict(rows.attrs)
    return Detections(step, elapsed, channel, score, group, means, attrs, digest.hexdigest())


def _texts(variable: Any) -> list[str]:
    return variable.asstr(errors="replace")[:].tolist() if len(variable) else []
