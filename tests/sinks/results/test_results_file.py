import json
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import pytest
import xarray as xr
from hypothesis import given

import neurotide
from neurotide import NeurotideError
from neurotide.pipeline import load
from neurotide.runs.offline import run_through
from sim.recording import Recording
from sinks.results import netcdf_file
from sinks.results.netcdf_file import ResultsFile
from streamer.result import Result, Schema, Variable
from streamer.step import Step
from tests.support import assert_same, chunkings, feed, make_raw

RELEASED = Path(__file__).parent / "results-format-1.nc"
PIPELINE = [{"use": "filter", "lowpass": 40, "publish": True}, {"use": "bands", "rate": 5}]


@dataclass(kw_only=True)
class Everything(Step):
    """Every kind of variable, and a summary."""

    def setup(self, context):
        variables = {
            "note": Variable(("time",), "str"),
            "largest": Variable(("channel",), unit="V"),
            "cloud": Variable(("point", "xyz"), "float32"),
            "never": Variable(("channel",)),
        }
        return Schema(variables, {"channel": context.description.labels}, attrs={"list": [1]})

    def process(self, chunk):
        values = {"note": np.array(["ü" * (chunk.start % 7)]), "largest": chunk.data.max(axis=0)}
        return Result(np.array([chunk.start / 100]), values | {"cloud": np.ones((chunk.start, 3))})

    def summary(self):
        return {"table": xr.Dataset({"good": ("row", [True, False])}, {"row": ["a", "b"]})}


@dataclass(kw_only=True)
class Silent(Everything):
    def process(self, chunk):
        return None


def recording():
    t = np.arange(400)[:, None] / 100
    raw = make_raw(1e-5 * np.sin(2 * np.pi * t * [10, 6]), 100, ["O1", "Fz"])
    return raw.set_annotations(mne.Annotations([0.5, 3.0], [0, 0.2], ["go <b>", "BAD_ACQ_SKIP"]))


def test_the_file_holds_what_analyze_gives(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf_file, "_HELD_BYTES", 1)
    pipeline = [*PIPELINE, Everything(), Silent()]
    run_through(Recording(recording()), load(pipeline), ResultsFile(tmp_path / "out.nc"))
    expected = neurotide.analyze(recording(), pipeline)
    with xr.open_datatree(tmp_path / "out.nc") as stored:
        assert stored.attrs.pop("complete") == 1
        xr.testing.assert_identical(stored, expected)
        assert stored["bands"]["bad"].dtype == bool
        assert stored["silent"]["note"].shape == (0,) and stored["everything/table"]["good"][0]
        assert json.loads(stored.attrs["pipeline"])[0]["order"] == 4  # defaults too
        again = neurotide.analyze(recording(), json.loads(stored.attrs["pipeline"])[:2])
    assert_same(again["bands"], expected["bands"], rtol=0)


def test_results_are_on_disk_before_the_end(tmp_path):
    sink, schema = ResultsFile(tmp_path / "out.nc"), Schema({"x": Variable(("time",))})
    sink.begin({"step": schema}, {})
    sink.write("step", Result(np.arange(3.0), {"x": np.ones(3)}), 0.0)
    sink.tend()
    (tmp_path / "as a crash leaves it.nc").write_bytes((tmp_path / "out.nc").read_bytes())
    sink.abandon()
    with xr.open_datatree(tmp_path / "as a crash leaves it.nc") as stored:
        assert (stored["step"]["x"].sum(), stored.attrs["complete"]) == (3, 0)
    with pytest.raises(NeurotideError, match="exists, and is kept"):
        ResultsFile(tmp_path / "out.nc")


def test_a_released_file_opens_whole():
    expected = neurotide.analyze(recording(), PIPELINE)
    with xr.open_datatree(RELEASED) as stored:
        assert stored.attrs["format_version"] == 1
        assert set(stored.children) == {"filter", "bands", "markers", "gaps"}
        for name, group in stored.children.items():
            assert_same(expected[name].to_dataset()[list(group.data_vars)], group, rtol=1e-6)


@given(chunkings)
def test_the_input_is_summarised_whatever_the_chunks(sizes):
    t = np.arange(900)[:, None] / 100
    x = np.c_[2e-5 * np.sin(2 * np.pi * 10 * t) + 0.05, np.where(t < 3, 0.0, t), np.zeros(900)]
    x[100:190, 2] = np.nan
    signal = feed(make_raw(x, 100), [{"use": "pick"}], sizes, gap=(450, 500))["signal"]
    assert signal["amplitude"][0].item() == pytest.approx(2e-5 / np.sqrt(2))
    assert signal["spectrum"][0].sum().item() == pytest.approx(2e-10, rel=1e-4)
    assert signal["spectrum"][0].idxmax().item() == 10
    np.testing.assert_allclose([signal["flat"], signal["bad"]], [[0, 3 / 8, 1], [0, 0, 90 / 850]])
