"""FieldTrip's raw structure."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sim.readers.arrays.variables import Matrix
from sim.readers.contents import Axis, Contents, no_samples
from streamer.channels.declaration import interpret
from streamer.channels.entry import Entry
from streamer.errors import log


def is_fieldtrip(value: Any) -> bool:
    return isinstance(value, Mapping) and {"label", "trial"} <= value.keys()


def open_fieldtrip(path: Path, data: Mapping[str, Any], rate: float | None) -> Contents:
    """Trials lie where `sampleinfo` puts them; or else end to end, with a break between."""
    labels = [str(label) for label in np.atleast_1d(data["label"])]
    trials = data["trial"]
    if not isinstance(trials, list) and (trials.ndim == 2 or trials.dtype != object):
        trials = list(trials) if trials.ndim == 3 else [trials]
    trials = [np.asarray(trial, float).reshape(len(labels), -1).T for trial in trials]
    if not (lengths := [len(trial) for trial in trials]) or not sum(lengths):
        raise no_samples(path)
    spans = np.reshape(data.get("sampleinfo", ()), (-1, 2))
    lost = np.zeros(len(trials) - 1, int)
    joined = np.zeros(len(lost), bool)
    if len(spans) == len(trials):
        between = (spans[1:, 0].astype(float) - spans[:-1, 1] - 1).astype(int)
        lost, joined = between.clip(0), between == 0
    if not joined.all():
        log.warning(
            "%s holds %d separate trials, with a gap or a break between.", path.name, len(trials)
        )
    ends = zip(np.cumsum(lengths).tolist(), lost.tolist(), joined, strict=False)
    axis = Axis(sum(lengths), [(at, count) for at, count, whole in ends if not whole])
    if not (rate := rate or data.get("fsample")):
        times = data["time"]
        rate = round(1 / np.diff(times if np.ndim(times[0]) == 0 else times[0]).mean(), 6)
    header = data["hdr"] if isinstance(data.get("hdr"), Mapping) else {}
    names = np.atleast_1d(header.get("label", ())).tolist()
    types, units = (
        dict(zip(names, np.atleast_1d(header.get(key, ())).tolist(), strict=False))
        for key in ("chantype", "chanunit")
    )
    kinds = {name: "" if kind == "unknown" else str(kind) for name, kind in types.items()}
    entries = [Entry(name, kinds.get(name, ""), str(units.get(name, ""))) for name in labels]
    return Contents(
        interpret(path.name, "eeg", float(rate), entries), Matrix(np.vstack(trials)), axis
    )
