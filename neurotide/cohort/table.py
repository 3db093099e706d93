"""The summary table: a row for each recording."""

import csv
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

NAME = "summary.csv"
_KEPT_DIMS = ("band", "region", "condition")  # few enough for a column each
_PIECE_VALUES = 1 << 19
_OWN = ("markers", "gaps", "signal", "status")


def summarise(results: Path) -> dict[str, Any]:
    """Counts, and the mean of each measure over time and channels."""
    with xr.open_datatree(results, engine="h5netcdf", cache=False) as tree:
        row: dict[str, Any] = {
            "channels": tree["signal"].sizes["channel"],
            "rate": float(tree.attrs["rate"]),
            "seconds": tree["signal"].attrs["samples"] / tree.attrs["rate"],
            "gaps": tree["gaps"].sizes["time"],
            "lost": int(tree["gaps"]["lost"].sum()),
            "markers": tree["markers"].sizes["time"],
        }
        for name, group in tree.children.items():
            if name not in _OWN:
                row[f"{name}.rows"] = group.sizes["time"]
                for key, values in group.data_vars.items():
                    if _is_measure(values):
                        row |= _means(f"{name}.{key}", values)
    return row


def write(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """UTF-8 with a mark, which spreadsheets need. An empty cell has no value."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    draft = path.with_name(f"{path.name}.part")
    with draft.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(key, "")) for key in columns] for row in rows)
    draft.replace(path)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if math.isfinite(value) else ""
    text = str(value)
    # A spreadsheet would run such text as a formula.
    return f"'{text}" if isinstance(value, str) and text.lstrip()[:1] in tuple("=+-@") else text


def _is_measure(values: xr.DataArray) -> bool:
    """Not codes, text, waveforms or places, whose means say nothing."""
    others = set(map(str, values.dims[1:])) - {*_KEPT_DIMS, "channel", "pair", "oscillation"}
    timed = values.dims[:1] == ("time",)
    return timed and not others and values.dtype.kind in "fb" and values.name != "data"


def _means(name: str, values: xr.DataArray) -> dict[str, float]:
    kept = next((dim for dim in _KEPT_DIMS if dim in values.dims), None)
    labels = [f"{name}.{label}" for label in values[kept].values] if kept else [name]
    axes = tuple(axis for axis, dim in enumerate(values.dims) if dim != kept)
    total, count = np.zeros((2, len(labels)))
    rows = max(1, _PIECE_VALUES // max(1, math.prod(values.shape[1:])))
    for start in range(0, len(values), rows):
        piece = values[start : start + rows].values.astype(float)
        total += np.nansum(piece, axis=axes)
        count += np.isfinite(piece).sum(axis=axes)
    means = total / np.where(count, count, np.nan)
    return dict(zip(labels, means.tolist(), strict=True))
