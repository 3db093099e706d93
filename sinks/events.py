"""Spikes, with their dipoles and waves, as a table or as MNE annotations."""

import csv
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamer.errors import NeurotideError
from streamer.result import Array

USES = ("spikes", "dipoles", "waves")
ANNOTATIONS = (".txt", "-annot.fif", "_annot.fif")
ENDINGS = (".csv", *ANNOTATIONS)
SAME = 0.004  # seconds. Live, the clock may be corrected between two steps' rows of one event.

Event = dict[str, Any]
"""`time`, and a value under `step.variable` for each step that has given a row."""


def row_of(step: str, values: Mapping[str, Array], row: int) -> Event:
    """One row of a step's variables, under the names that an event has for them."""
    return {f"{step}.{name}": array[row] for name, array in values.items()}


def export_events(results: Path, path: Path) -> int:
    """Write the events in a results file to a new file, and tell how many there are."""
    import xarray as xr

    if path.exists():
        raise NeurotideError(f"{path} exists, and is kept. Choose another name, or remove it.")
    try:
        with xr.open_datatree(results, engine="h5netcdf", decode_timedelta=False) as tree:
            groups = {
                str(name): group
                for name, group in tree.children.items()
                if group.attrs.get("use") in USES
            }
            events = _joined(groups)
            live = tree.attrs.get("clock") == "lsl"
    except (OSError, ValueError) as error:
        raise NeurotideError(
            f"{results} cannot be read ({error}). Give a .nc file that neurotide wrote."
        ) from None
    if not groups:
        raise NeurotideError(
            f"{results} holds no events. Make it with the preset `spikes`, or another pipeline "
            "that has a `spikes`, `dipoles` or `waves` step."
        )
    write_events(events, path, live)
    return len(events)


def write_events(events: Sequence[Event], path: Path, live: bool) -> None:
    """As CSV, or as annotations, by the ending. `live` says that `time` is on the LSL clock."""
    name = path.name.casefold()
    if not name.endswith(ENDINGS):
        raise NeurotideError(
            f"{path.name} names no format for events. End it with .csv for a table, or with "
            "-annot.fif or .txt for MNE annotations."
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".csv"):
            _write_table(events, path)
        else:
            _write_annotations(events, path, live)
    except OSError as error:
        raise NeurotideError(
            f"Cannot write {path}: {error.strerror or error}. Choose another folder."
        ) from None


def _joined(groups: Mapping[str, Any]) -> list[Event]:
    events: list[Event] = []
    for step, group in groups.items():
        rows = {k: v.values for k, v in group.data_vars.items() if v.dims[:1] == ("time",)}
        if "clusters" in group.children:  # a row has only the cluster that was known at its time
            rows["cluster"] = group["clusters"]["membership"].values
        known = np.array([event["time"] for event in events])
        for row, time in enumerate(group["time"].values):
            same = np.flatnonzero(np.abs(known - time) <= SAME)
            if len(same):
                known[same[0]] = np.inf
                events[same[0]] |= row_of(step, rows, row)
            else:
                events.append({"time": time} | row_of(step, rows, row))
    return sorted(events, key=lambda event: event["time"])


def _write_table(events: Sequence[Event], path: Path) -> None:
    rows = [_cells(event) for event in events]
    header = dict.fromkeys(["time", *(name for row in rows for name in row)])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(header))
        writer.writeheader()
        writer.writerows(rows)


def _cells(event: Event) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for name, value in event.items():
        if np.shape(value) == (3,):
            cells |= {f"{name}_{axis}": _cell(x) for axis, x in zip("xyz", value, strict=True)}
        else:
            cells[name] = _cell(value)
    return cells


def _cell(value: Any) -> Any:
    value = np.asarray(value).item()
    if isinstance(value, str):
        # A spreadsheet would run such a channel name as a formula.
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    if isinstance(value, bool):
        return int(value)
    return "" if math.isnan(value) else value


def _write_annotations(events: Sequence[Event], path: Path, live: bool) -> None:
    import mne

    onsets = [_any(event, "elapsed", None if live else event["time"]) for event in events]
    if None in onsets:
        raise NeurotideError(
            "These events are on the LSL clock, and no `spikes` step tells their time in the "
            "recording. Export them as .csv, or run `neurotide analyze` on the recording."
        )
    labels = ["spike/wave" if _any(event, "is_wave", False) else "spike" for event in events]
    # No channel is named: MNE refuses an annotation whose channel a recording spells otherwise.
    notes = mne.Annotations(np.array(onsets, float), np.zeros(len(events)), labels)
    notes.save(path, overwrite=True, verbose="error")


def _any(event: Event, variable: str, default: Any) -> Any:
    return next((v for name, v in event.items() if name.endswith(f".{variable}")), default)
