"""NWB 2, read with h5py alone: pynwb would build classes from the file's own specification."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sim.readers.contents import MOST_PACKED, Axis, Contents, Note, check_markers, no_samples
from sim.readers.stamps import Stamps, nominal
from streamer.channels.declaration import MOST_CHANNELS, interpret
from streamer.channels.entry import Entry
from streamer.chunk import Floats
from streamer.errors import NeurotideError, listed, log, suggest

_PIECE = 1 << 18


class _Series:
    """`shift` is the series' offset, in the numbers that it stores."""

    def __init__(self, path: Path, name: str, shift: Floats) -> None:
        self._path, self._name, self._shift = path.absolute(), name, shift

    def read(self, start: int, stop: int) -> Floats:
        with h5py.File(self._path) as file:
            return file[self._name][start:stop].reshape(stop - start, -1) + self._shift


def open_nwb(path: Path, names: Sequence[str], rate: float | None) -> Contents:
    """An `ElectricalSeries`: the one in `names`, or the largest."""
    with h5py.File(path) as file:
        series = _choose(path, file, names)
        data = series["data"]
        count, width = data.shape[0], data.shape[1] if data.ndim > 1 else 1
        if not count * width:
            raise no_samples(path)
        if data.external or data.is_virtual or data.ndim > 2 or width > MOST_CHANNELS:
            raise ValueError("its series is no plain matrix of samples and channels")
        if count * width > MOST_PACKED * path.stat().st_size:
            raise ValueError("it is shorter than its header says")
        gains = float(data.attrs.get("conversion", 1)) * np.ones(width)
        gains *= series["channel_conversion"][:width] if "channel_conversion" in series else 1
        # The format fixes the unit as volts.
        pairs = zip(_labels(file, series, width), gains, strict=True)
        entries = [Entry(label, "", "V", float(gain)) for label, gain in pairs]
        own_rate, axis, index_at = _timing(series, count, rate)
        notes = [
            Note(index_at(time), span * own_rate, label)
            for time, span, label in _events(path, file)
        ]
        samples = _Series(path, data.name, float(data.attrs.get("offset", 0)) / gains)
    return Contents(interpret(path.name, "eeg", own_rate, entries), samples, axis, notes)


def _of_type(file: Any, *kinds: str) -> list[Any]:
    found = []
    file.visititems(
        lambda _, item: (
            found.append(item) if _text(item.attrs.get("neurodata_type")) in kinds else None
        )
    )
    return found


def _text(value: Any) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _choose(path: Path, file: Any, names: Sequence[str]) -> Any:
    found = {item.name.rpartition("/")[2]: item for item in _of_type(file, "ElectricalSeries")}
    if not found:
        raise NeurotideError(f"{path} holds no ElectricalSeries. Choose the recording itself.")
    if len(names) > 1 or (names and names[0] not in found):
        raise NeurotideError(f"Choose one series of {path}. {suggest(names[0], found)}")
    name = names[0] if names else max(found, key=lambda key: found[key]["data"].size)
    if others := [key for key in found if key != name and not names]:
        log.warning("%s also holds %s. Choose with --stream NAME.", path.name, listed(others))
    return found[name]


def _labels(file: Any, series: Any, width: int) -> list[str]:
    table = file.get("general/extracellular_ephys/electrodes", {})
    column = next((k for k in ("label", "channel_name", "name", "labels") if k in table), None)
    if column is None or "electrodes" not in series:
        return [""] * width
    return [_text(table[column][row]) for row in series["electrodes"][:width]]


def _timing(series: Any, count: int, rate: float | None) -> tuple[float, Axis, Any]:
    """The rate, the axis, and a function from the file's times to places on that."""
    if "starting_time" in series:
        start, own = (
            float(series["starting_time"][()]),
            float(series["starting_time"].attrs["rate"]),
        )
        return own, Axis(count), lambda time: (time - start) * own
    with tempfile.TemporaryFile() as scratch:
        stamps = Stamps(scratch)
        for at in range(0, count, _PIECE):
            stamps.add(series["timestamps"][at : min(count, at + _PIECE)].astype(float))
        if not (pace := stamps.pace()):
            raise ValueError("its time stamps do not advance")
        gaps = stamps.gaps(pace.period)
        positions, times = stamps.knots(gaps, pace.period)
    axis = Axis(count, gaps.items())
    indices = axis.index_of(positions)

    def index_at(time: float) -> float:
        beyond = time - np.clip(time, times[0], times[-1])
        return float(np.interp(time, times, indices) + beyond / pace.period)

    return rate or nominal(1 / pace.period, pace), axis, index_at


def _events(path: Path, file: Any) -> list[tuple[float, float, str]]:
    """Each interval, by its label or tags or else its table's name; and each annotation."""
    events: list[tuple[float, float, str]] = []
    for item in _of_type(file, "TimeIntervals", "AnnotationSeries"):
        starts = item["start_time" if "start_time" in item else "timestamps"]
        check_markers(path, len(events) + len(starts))
        spans = item["stop_time"][:] - starts[:] if "stop_time" in item else np.zeros(len(starts))
        keys = ("data", "label", "trial_type", "condition", "tags")
        column = next((k for k in keys if k in item and len(item[k]) == len(starts)), None)
        labels = item[column][:] if column else [item.name.rpartition("/")[2]] * len(starts)
        events += zip(
            starts[:].tolist(), np.nan_to_num(spans).tolist(), map(_text, labels), strict=True
        )
    return events
