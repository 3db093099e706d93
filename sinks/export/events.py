"""Spikes, with their dipoles and waves, as a table or as MNE annotations."""

import csv
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamer.errors import NeurotideError, refuse_to_replace
from streamer.result import Array

if TYPE_CHECKING:
    from sinks.results.judgements import Judgements

USES = ("spikes", "dipoles", "waves")
ANNOTATIONS = (".txt", "-annot.fif", "_annot.fif")
ENDINGS = (".csv", *ANNOTATIONS)
SAME = 0.004  # seconds. Live, the clock may be corrected between two steps' rows of one event.

Event = dict[str, Any]
"""`time`, and a value under `step.variable` for each step that has given a row."""


def row_of(step: str, values: Mapping[str, Array], row: int) -> Event:
    """One row of a step's variables, under the names that an event has for them."""
    return {f"{step}.{name}": array[row] for name, array in values.items()}


def export_events(
    results: Path, path: Path, judgements: "Judgements | None" = None, confirmed: bool = False
) -> int:
    """Write the events in a results file to a new file, and tell how many there are.

    With `judgements`, added events are in, a table gives each event's `judgement`, and annotations
    leave the rejected ones out. With `confirmed`, only accepted and added events are written.
    """
    import xarray as xr

    refuse_to_replace(path)
    if not results.is_file():
        raise NeurotideError(f"There is no file {results}. Give a .nc file that neurotide wrote.")
    try:
        with xr.open_datatree(results, engine="h5netcdf", decode_timedelta=False) as tree:
            groups = {
                str(name): group
                for name, group in tree.children.items()
                if group.attrs.get("use") in USES
            }
            events = _joined(groups, judgements)
            live = tree.attrs.get("clock") == "lsl"
            start = float(tree.attrs.get("start", 0.0))
    except (OSError, ValueError) as error:
        raise NeurotideError(
            f"{results} cannot be read ({error}). Give a .nc file that neurotide wrote."
        ) from None
    if not groups:
        raise NeurotideError(
            f"{results} holds no events. Make it with the preset `spikes`, or another pipeline "
            "that has a `spikes`, `dipoles` or `waves` step."
        )
    if judgements:
        events = _with_added(events, judgements, start if live else None)
        unwanted = {"rejected", "unjudged"} if confirmed else {"rejected"}
        if confirmed or not path.name.casefold().endswith(".csv"):
            events = [event for event in events if event["judgement"] not in unwanted]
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


def _joined(groups: Mapping[str, Any], judgements: "Judgements | None") -> list[Event]:
    from sinks.results.judgements import NAMES

    events: list[Event] = []
    for step, group in groups.items():
        rows = {
            name: variable.values
            for name, variable in group.data_vars.items()
            if variable.dims[:1] == ("time",) and variable.shape[1:] in ((), (3,))
        }
        if "clusters" in group.children:  # a row has only the cluster that was known at its time
            rows["cluster"] = group["clusters"]["membership"].values
        if "groups" in group.children and "membership" in group["groups"]:
            rows["group"] = group["groups"]["membership"].values
        verdicts = judgements.verdicts if judgements and step == judgements.detections.step else ()
        known, at = list(events), 0
        times = group["time"].values
        for row in np.argsort(times, kind="stable"):
            while at < len(known) and known[at]["time"] < times[row] - SAME:
                at += 1
            if at < len(known) and known[at]["time"] <= times[row] + SAME:
                event, at = known[at], at + 1
            else:
                events.append(event := {"time": times[row]})
            event |= row_of(step, rows, row)
            if len(verdicts):
                event["judgement"] = NAMES[verdicts[row]]
        events.sort(key=lambda event: event["time"])
    return events


def _with_added(events: list[Event], judgements: "Judgements", start: float | None) -> list[Event]:
    """`start` is that of a live run, whose clock is read off the nearest events if it has any."""
    step = judgements.detections.step
    key = f"{step}.elapsed"
    known = np.array([(e[key], e["time"] - e[key]) for e in events if key in e] or [(0, start)])
    added = [
        {
            "time": elapsed + (0.0 if start is None else np.interp(elapsed, *known.T)),
            "judgement": "added",
            f"{step}.channel": channel,
            key: elapsed,
        }
        for elapsed, channel in judgements.added.items()
    ]
    every = [{"time": 0.0, "judgement": "unjudged"} | event for event in events + added]
    return sorted(every, key=lambda event: event["time"])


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
