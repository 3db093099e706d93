"""A run records first, and sets its steps up meanwhile."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
import pyxdf
import xarray as xr

import neurotide
from neurotide import NeurotideError
from neurotide.pipeline import load
from sinks.export.recording import export
from sinks.recording.recorder import Recorder
from sinks.results.netcdf_file import ResultsFile, attributes
from streamer import kernels
from streamer.engine import backlog, live
from streamer.result import Result, Schema, Variable
from streamer.step import Step
from tests.outlets import PASS, Amplifier, Keeper, marker_outlet
from tests.support import assert_same, wait_until


@dataclass(kw_only=True)
class Slow(Step):
    """Its set-up waits for `gate`, and then raises what is in `errors`. It counts samples."""

    heavy = True

    def __post_init__(self):
        self.gate, self.errors, self.pause = threading.Event(), [], 0.0

    def setup(self, context):
        assert self.gate.wait(60)
        if self.errors:
            raise self.errors.pop()
        return Schema({"count": Variable(("time",), "int64")})

    def process(self, chunk):
        time.sleep(self.pause)
        return Result(np.array([chunk.start / 250]), {"count": np.array([len(chunk)])})


@contextlib.contextmanager
def setting_up(folder, amplifier, steps=PASS, **options):
    """A run that records to `folder`, and whose last step is not set up yet."""
    slow, keeper, recorder = Slow(), Keeper(), Recorder(folder / "r.xdf")
    sinks = [keeper, ResultsFile(folder / "r.nc"), recorder]
    run = live.Live(load([*steps, slow]), amplifier.name, sinks, tap=recorder, **options)
    with contextlib.closing(recorder), ThreadPoolExecutor(1) as pool:
        ended = pool.submit(run.run)
        try:
            assert amplifier.outlet.wait_for_consumers(30)
            yield run, slow, keeper
        finally:
            slow.gate.set()
            run.stop.set()
        ended.result()


def send(amplifier, run, indices):
    total = run.counts.received + len(indices)
    amplifier.push(indices)
    wait_until(lambda: run.counts.received == total)


def recorded(folder):
    """How many samples each stream has on disk."""
    streams, _ = pyxdf.load_xdf(folder / "r.xdf", synchronize_clocks=False)
    return [len(stream["time_stamps"]) for stream in streams]


def test_a_run_that_is_stopped_during_a_long_set_up_analyses_all_that_came(tmp_path, monkeypatch):
    """The samples are many times what the ring, a lane's backlog and its patience allow."""
    monkeypatch.setattr(live, "_PATIENCE", 0.01)
    amplifier, (name, markers) = Amplifier(), marker_outlet("string")
    options = {"markers": [name], "ring_seconds": 4.0, "backlog": 1.0}
    with setting_up(tmp_path, amplifier, **options) as (run, slow, keeper):
        assert markers.wait_for_consumers(30)
        slow.pause = 0.02
        markers.push_sample(["early"], amplifier.origin + 1)
        for start in (0, 500, 1250, 1750, 2250, 2750):
            send(amplifier, run, range(start, start + 500))
            wait_until(lambda: run.counts.received in recorded(tmp_path))
        assert attributes(tmp_path / "r.nc")["complete"] == 0
        assert run.state == "starting" and run.has_work() and not run.running.is_set()
        run.stop.set()
        wait_until(lambda: not amplifier.outlet.have_consumers())
    assert keeper.indices().tolist() == [*range(1000), *range(1250, 3250)]
    with xr.open_datatree(tmp_path / "r.nc") as results:
        assert results.attrs["complete"] == 1 and results["slow"]["count"].sum() == 3000
        assert results.attrs["start"] == pytest.approx(amplifier.origin, abs=0.002)
        assert results["gaps"]["lost"].values.tolist() == [250]
        assert results["markers"]["time"].item() == pytest.approx(amplifier.origin + 1, abs=0.002)


def test_the_baseline_begins_after_the_set_up_and_the_recording_knows_when(tmp_path):
    steps = [{"use": "feedback", "baseline": 3.0, "train": 1.0, "ignore": ["blink", "jump"]}]
    amplifier, noise = Amplifier(), np.random.default_rng(0).normal(0, 10, (2500, 2))
    stamps = (amplifier.origin + np.arange(2500) / 250).tolist()
    with setting_up(tmp_path, amplifier, [*PASS, *steps]) as (run, slow, keeper):
        amplifier.outlet.push_chunk(noise[:1000], stamps[:1000])
        wait_until(lambda: run.counts.received == 1000)
        slow.gate.set()
        assert run.running.wait(60)
        amplifier.outlet.push_chunk(noise[1000:], stamps[1000:])
        wait_until(lambda: run.counts.received == 2500)
    shown = keeper.tree["feedback"].to_dataset().drop_vars("time")
    assert keeper.rows["pick"] == 2500 and shown["rewarded"].any()
    assert shown["phase"].values.tolist() == ["baseline"] * 150 + ["train"] * 150
    export(neurotide.read(tmp_path / "r.xdf"), tmp_path / "r_raw.fif")
    for name, rtol in [("r.xdf", 0), ("r_raw.fif", 1e-5)]:
        again = neurotide.analyze(tmp_path / name, steps)
        assert_same(again["feedback"].to_dataset().drop_vars("time"), shown, rtol)
        assert again["markers"]["label"].values.tolist() == ["baseline", *["train"] * 3]
        np.testing.assert_allclose(again["markers"]["time"], [4, 7, 8, 9], atol=0.02)


def test_a_backlog_past_its_limit_is_a_counted_gap_and_is_still_recorded(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MOST_BYTES", 500 * 2 * 8)
    amplifier = Amplifier()
    with setting_up(tmp_path, amplifier) as (run, slow, keeper):
        send(amplifier, run, range(500))
        send(amplifier, run, range(500, 1200))
        slow.gate.set()
        assert run.running.wait(60)
        send(amplifier, run, range(1200, 1300))
    assert keeper.indices().tolist() == [*range(500), *range(1200, 1300)]
    assert keeper.tree["gaps"]["lost"].item() == run.counts.overrun == 700
    assert recorded(tmp_path) == [1300]


@pytest.mark.parametrize("samples", [0, 300])
def test_a_refused_pipeline_leaves_only_a_recording_that_holds_something(tmp_path, samples):
    amplifier = Amplifier()
    with (
        pytest.raises(NeurotideError, match="Step 'slow': No"),
        setting_up(tmp_path, amplifier) as (run, slow, _),
    ):
        slow.errors.append(NeurotideError("No."))
        send(amplifier, run, range(samples))
    assert [path.name for path in tmp_path.iterdir()] == ["r.xdf"] * bool(samples)
    assert not samples or recorded(tmp_path) == [samples]


@pytest.mark.parametrize("refused", [False, True])
def test_a_stream_that_comes_back_changed_is_recorded_first_too(tmp_path, refused):
    amplifier = Amplifier()
    with setting_up(tmp_path, amplifier) as (run, slow, _):
        send(amplifier, run, range(300))
        if refused:  # or else it changes within the first set-up
            slow.gate.set()
            assert run.running.wait(60)
            slow.gate.clear()
            slow.errors.append(NeurotideError("No."))
        amplifier.outlet = None
        amplifier = Amplifier(amplifier.name, rate=500)
        assert amplifier.outlet.wait_for_consumers(30)
        send(amplifier, run, range(400))
        wait_until(lambda: 400 in recorded(tmp_path))
        slow.gate.set()
        wait_until(lambda: run.state != "starting")
        send(amplifier, run, range(400, 600))
    assert {300, 600} <= set(recorded(tmp_path)) and bool(run.failures) == refused
    rows = []
    for path in sorted(tmp_path.glob("*.nc"), reverse=True):
        with xr.open_datatree(path) as results:
            rows.append((results.attrs["complete"], results["pick"].sizes["time"]))
    assert rows == [(1, 300), (1, 600)][: 1 if refused else 2]


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_the_loops_give_the_same_before_they_are_compiled(monkeypatch, dtype):
    rng = np.random.default_rng(0)
    data, scales = rng.normal(0, 1e3, (9, 3)).astype(dtype), rng.random(3)
    stamps = 1e5 + rng.random(9)

    def results():
        ranges = [stamps, stamps[:0], np.r_[stamps, np.nan], np.array([np.nan, np.inf])]
        return [
            kernels.scaled_rows(data, stamps, 2, 5, scales),
            kernels.on_line(stamps, 1.001, 3.3),
            [kernels.residual_range(some, 1e5, 0.004) for some in ranges],
        ]

    monkeypatch.setattr(kernels, "_compiled", set())
    plain = results()
    kernels.compile_for(dtype)
    np.testing.assert_equal(results(), plain)
