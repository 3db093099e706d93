"""The results file when the process is killed, or the disk fills."""

import errno
import io
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

from sinks.results import netcdf_file
from sinks.results.netcdf_file import ResultsFile
from sinks.results.staged_file import StagedFile
from streamer.errors import WriteError
from streamer.result import Result, Schema, Variable

SCHEMA = Schema(
    {"x": Variable(("time", "channel")), "word": Variable(("time",), "str")},
    {"channel": list("abcd")},
)
NAMES = [f"step{i}" for i in range(9)]  # from nine on, HDF5 keeps names in a tree
STATUS = {"steps": {"a": {"lag": 0, "load": 0}}, "start": 1.0, "stamp": 2.0, "latency": 0.0}
STATUS |= {"received": 1, "lost": 0, "measured_rate": 1.0}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    """Two rows to a chunk, so that the index of chunks soon has to split its nodes."""
    monkeypatch.setattr(netcdf_file, "_CHUNK_BYTES", 64)
    monkeypatch.setattr(netcdf_file, "_HELD_BYTES", 0)


def add(sink, start, stop):
    time = np.arange(start, stop) + 1.0
    values = {"x": np.repeat(time[:, None], 4, 1), "word": np.array([f"w{t:g}" for t in time])}
    sink.write(NAMES[0], Result(time, values), 0.0)
    sink.tend()


def rows_in(content):
    """It must open, and hold the first rows, each whole."""
    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(lambda name, item: dict(item.attrs) and None)
        assert "complete" in file.attrs
        if NAMES[0] not in file:
            return 0
        time, x, words = (file[NAMES[0]][key][:] for key in ("time", "x", "word"))
    assert time.tolist() == list(range(1, len(time) + 1)) == x[:, 3].tolist()
    assert words.tolist() == [b"w%d" % t for t in time]
    return len(time)


def test_a_kill_between_any_two_writes_leaves_the_first_rows_whole(tmp_path, monkeypatch):
    path, put, seen = tmp_path / "r.nc", StagedFile._put, []

    def watched(self, at, content):
        put(self, at, content)
        seen.append(rows_in(path.read_bytes()))

    monkeypatch.setattr(StagedFile, "_put", watched)
    sink = ResultsFile(path)
    sink.prepare({})
    sink.begin(dict.fromkeys(NAMES[:2], SCHEMA) | dict.fromkeys(NAMES[2:], Schema({})), {})
    for start in range(0, 315, 45):
        add(sink, start, start + 45)
        sink.report(STATUS)
    sink.end({"step0/summary": xr.Dataset({"y": ("k", [1, 2])})})
    assert seen == sorted(seen) and set(seen) == set(range(0, 316, 45)) and len(seen) > 50


@pytest.mark.parametrize("room", [0, 9_000, 60_000, "all but the end"])
def test_a_full_disk_raises_once_and_the_file_keeps_what_it_held(tmp_path, monkeypatch, room):
    path, limit = tmp_path / "r.nc", [1e9 if isinstance(room, str) else room]

    class Small(io.FileIO):
        def write(self, content):
            if self.tell() >= limit[0]:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(content[: int(limit[0]) - self.tell()])

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", lambda path, mode, buffering: Small(path, mode))
        sink, stored, errors = ResultsFile(path), 0, []
        sink.prepare({})
    sink.begin(dict.fromkeys(NAMES[:2], SCHEMA), {})
    for start in range(0, 400, 20):
        try:
            add(sink, start, start + 20)
            stored += 20 * (not errors)
        except WriteError as error:
            errors.append(error)
    limit[0] = path.stat().st_size if path.exists() else 0
    try:
        sink.end({"step0/summary": xr.Dataset({"y": ("k", np.ones(9000))})})
    except WriteError as error:
        errors.append(error)
    assert len(errors) == 1 and "No space left" in str(errors[0])
    if room == 0:
        assert not path.exists()
        return
    assert rows_in(path.read_bytes()) == stored and (stored > 0) == (room != 9_000)
    with xr.open_datatree(path) as tree:
        assert tree.load().attrs["complete"] == 0
