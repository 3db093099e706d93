"""Live pipelines and steps of one's own, from Python."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import neurotide
from neurotide import NeurotideError, Result, Schema, Step, Variable
from neurotide.testing import check_step
from tests.outlets import Amplifier
from tests.support import make_raw, unique


@dataclass(kw_only=True)
class Total(Step):
    """The running sum of the first channel, with a fault if asked."""

    use = "total"
    fault: str = ""
    total = 0.0

    def setup(self, context):
        self.rate = context.description.rate
        if self.fault != "remembers":
            self.total = 0.0
        self.buffer = np.zeros(10_000)
        return Schema({"sum": Variable(("time",))})

    def process(self, chunk):
        sums = self.total + np.cumsum(chunk.data[:, 0])
        if len(chunk) and self.fault != "forgets":
            self.total = sums[-1]
        if self.fault == "scribbles":
            chunk.data[:] = 0
        if self.fault == "reuses":
            self.buffer[: len(sums)], sums = sums, self.buffer[: len(sums)]
        if self.fault == "raises":
            raise RuntimeError("as asked")
        times = np.arange(chunk.start, chunk.stop) / self.rate
        return Result(times, {"sum": sums[:, None] if self.fault == "misshapes" else sums})


def test_a_script_starts_and_stops_a_pipeline_with_its_own_step(tmp_path):
    amplifier = Amplifier()
    with neurotide.start([Total()], amplifier.name, record=tmp_path / "r.xdf") as run:
        amplifier.push(range(100))
        assert next(r for r in run if r["sum"][-1] > 4949.5e-6).attrs["topic"] == "total"
    assert (run.status["state"], run.status["received"]) == ("stopped", 100)
    assert neurotide.read(tmp_path / "r.xdf").n_times == 100


def test_a_run_on_a_file_gives_every_result_and_ends(tmp_path):
    make_raw(np.arange(50) * 1e-6, 250).save(path := tmp_path / "raw.fif", fmt="double", verbose=0)
    results = xr.concat(list(neurotide.start([Total()], file=path)), "time")
    np.testing.assert_allclose(results["sum"], neurotide.analyze(path, [Total()])["total"]["sum"])
    with pytest.raises(NeurotideError, match=r"'total' failed \(RuntimeError: as asked"):
        list(neurotide.start([Total(fault="raises")], file=path))


def test_start_raises_what_keeps_it_from_starting():
    with pytest.raises(NeurotideError, match="was not found"):
        neurotide.start("bands", unique(), timeout=0.1)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("remembers", "after a second set-up"),
        ("forgets", "in chunks of other sizes"),
        ("scribbles", "wrote into its chunk"),
        ("reuses", "written into after it was given"),
        ("misshapes", "does not fit"),
    ],
)
def test_check_step_names_each_fault(fault, message):
    with pytest.raises(AssertionError, match=message):
        check_step(Total(fault=fault), make_raw(np.arange(500.0) * 1e-7, 100))


@pytest.mark.parametrize(
    "step",
    [
        Total(),
        {"use": "bands", "mode": "exact"},
        {"use": "resample", "rate": 60},
        {"use": "fns", "pairs": [["O1", "O2"]], "window": 0.5},
        {"use": "quality"},
        {"use": "epochs"},
    ],
    ids=str,
)
def test_sound_steps_pass(step):
    check_step(step)


def test_the_example_package_passes_its_own_test(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples/plugin")
    import test_line_length

    test_line_length.test_it_keeps_the_contract()
