"""Electrode positions from a standard montage, or from a file."""

import csv
import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamer.channels.description import Description, Position
from streamer.channels.geometry import positions_in
from streamer.channels.labels import tidy
from streamer.channels.positions import standard_positions
from streamer.chunk import Floats
from streamer.encoding.text import TextFile
from streamer.errors import NeurotideError, listed, log, suggest

_RADIUS = 0.095  # metres, for places on a unit sphere, as in MNE
_NAME = ("name", "label", "labels", "channel", "electrode", "ch_name", "site")
_FIDUCIALS = {"nasion": "nasion", "nas": "nasion", "nz": "nasion", "lpa": "lpa", "rpa": "rpa"}
_MOST_BYTES = 1 << 22


def with_montage(description: Description, name: str) -> Description:
    import mne

    built_in = {known.casefold(): known for known in mne.channels.get_builtin_montages()}
    # The names that MNE used before 1.13.
    key = name.casefold().replace("standard_", "colin27_")
    if key in built_in:
        sites = _in_head(mne.channels.make_standard_montage(built_in[key]))
    elif Path(name).is_file():
        sites = read_montage(Path(name))
    else:
        hint = suggest(name, built_in.values())
        raise NeurotideError(f"'{name}' is neither a file nor a standard montage. {hint}")
    by_key = {tidy(site).casefold(): xyz for site, xyz in sites.items()}
    placed = {k: by_key[k.casefold()] for k in description.labels if k.casefold() in by_key}
    if not placed:
        raise NeurotideError(
            f"The montage '{name}' has none of the channels of '{description.name}'. Name the "
            "channels with --labels, or choose another montage."
        )
    return replace(description, positions=description.positions | placed)


def read_montage(path: Path, nose_is_x: bool | None = None) -> Mapping[str, Position]:
    """In metres, in the head frame. Unless `nose_is_x` is given, known sites show the axes."""
    import mne

    try:
        if path.stat().st_size > _MOST_BYTES:
            raise ValueError("it is too large")
        ending, lines = path.suffix.casefold(), lines_of(path)
        rows = rows_of(lines) if ending != ".bvef" else []
        if points := _points(rows, ending):
            return _in_head(_montage(points, ending == ".ced" or nose_is_x))
        with tempfile.TemporaryDirectory() as folder:  # MNE takes only a tidy file
            text = lines if ending in (".bvef", ".elc") else map("\t".join, rows)
            (clean := Path(folder, f"montage{ending}")).write_text("\n".join(text), "utf-8")
            return _in_head(mne.channels.read_custom_montage(clean, verbose="error"))
    except Exception as error:  # MNE's readers raise all kinds
        raise NeurotideError(
            f"{path} cannot be read as a montage ({error}). Give a table with the columns name, "
            "x, y and z, or a file such as .ced, .locs, .sfp, .elc or .bvef."
        ) from None


def lines_of(path: Path) -> list[str]:
    """Those of a small text file that are not blank."""
    lines = (line for block in TextFile(path).blocks() for line in block.lines)
    return [line.rstrip("\r\n") for line in lines if line.strip(' \t\r\n,;"')]


def rows_of(lines: list[str]) -> list[list[str]]:
    lines = [line for line in lines if not line.lstrip().startswith(("#", "%", "//"))]
    common = (
        mark for mark in "\t;|," if 2 * sum(line.count(mark) > 1 for line in lines) > len(lines)
    )
    separator = next(common, " ")
    if separator == "," and any(re.search(r"\w\s+-?\d+,\d+\s+-?\d+,\d", line) for line in lines):
        separator = " "
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return [
        [re.sub(r"^([-+]?\d*),(?=\d)", r"\1.", c.strip().replace("−", "-")) for c in r]
        for r in rows
    ]


def _points(rows: list[list[str]], ending: str) -> dict[str, Floats]:
    """Of a table with a name and three coordinates. A row without them has no position."""
    keys = [[re.sub(r"\s*[(\[].*", "", cell).casefold() for cell in row] for row in rows[:20]]
    head = next((i for i, row in enumerate(keys) if {*"xyz"} <= {*row}), None)
    if head is not None:
        name = next((keys[head].index(key) for key in _NAME if key in keys[head]), 0)
        columns, rows = [name, *map(keys[head].index, "xyz")], rows[head + 1 :]
    elif ending in (".csv", ".tsv", ".txt") and all(len(row) == 4 for row in rows):
        columns = [0, 1, 2, 3]
    else:
        return {}
    points, unread = {}, []
    for row in rows:
        try:
            point = np.array([float(row[k]) for k in columns[1:]])
        except (ValueError, IndexError):
            if any(re.search(r"\d", row[k]) for k in columns[1:] if k < len(row)):
                unread.append(row[columns[0] % len(row)])
            continue
        if np.isfinite(point).all() and point.any():
            points[row[columns[0]]] = point
    if not points:
        raise ValueError("no row has a position")
    if unread:
        log.warning("The positions of %s are not three numbers, and are left out.", listed(unread))
    return points


def _montage(points: dict[str, Floats], nose_is_x: bool | None) -> Any:
    import mne

    xyz = np.array(list(points.values()))
    radius = float(np.median(np.linalg.norm(xyz, axis=1)))
    xyz *= 1 if radius < 0.4 else _RADIUS / radius if radius < 3 else 1e-2 if radius < 30 else 1e-3
    turned, standard = xyz[:, [1, 0, 2]] * (-1, 1, 1), standard_positions()
    known = [i for i, name in enumerate(points) if tidy(name) in standard]
    if nose_is_x is None and len(known) >= 3:
        sites = np.array([standard[tidy(list(points)[i])] for i in known])
        nose_is_x = bool(
            np.square(turned[known] - sites).sum() < np.square(xyz[known] - sites).sum() / 2
        )
    placed = dict(zip(points, turned if nose_is_x else xyz, strict=True))
    marks = {_FIDUCIALS[k.casefold()]: v for k, v in placed.items() if k.casefold() in _FIDUCIALS}
    if len(marks) == 3:
        return mne.channels.make_dig_montage(placed, **marks)
    return mne.channels.make_dig_montage(placed, coord_frame="head")


def _in_head(montage: Any) -> Mapping[str, Position]:
    import mne

    info = mne.create_info(montage.ch_names, 1000.0, "eeg")
    return positions_in(info.set_montage(montage, verbose="error"))
