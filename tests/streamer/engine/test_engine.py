"""The step contract, and the lanes."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given

import neurotide
from neurotide import NeurotideError
from neurotide.pipeline import load
from sim.info import describe
from sinks.results.dataset import Collector
from streamer.chunk import Chunk, Gap, Marker
from streamer.clock.timeline import Timeline
from streamer.engine.core import Engine
from streamer.engine.lateness import Lateness
from streamer.engine.plan import set_up, share_out
from streamer.engine.scheduling import give_way
from streamer.history import History, window_stops
from streamer.result import Result, Schema, Variable
from streamer.step import Step
from tests.support import assert_same, chunkings, feed, make_raw, wait_until

RATE = 100
RAMP = np.arange(1000.0)[:, None] * [1, -1]
DESCRIPTION = describe(make_raw(RAMP, RATE).info, "ramp")
VALUE = Schema({"value": Variable(("time",))})


@dataclass(kw_only=True)
class Mean(Step):
    """The first channel's mean over a second, five times a second. It waits for `gate`."""

    use = "mean"
    gate = None

    def setup(self, context):
        self.history = History(RATE, len(context.description), RATE)
        return VALUE

    def process(self, chunk):
        assert len(chunk) <= RATE and np.isfinite(chunk.data).all()
        if self.gate:
            self.gate.wait()
        self.history.append(chunk)
        windows = [self.history.window(stop - RATE, stop) for stop in window_stops(chunk, RATE, 20)]
        windows = [window for window in windows if window]
        means = np.array([window.data[:, 0].mean() for window in windows])
        return Result(np.array([window.stop - 1 for window in windows]) / RATE, {"value": means})

    def cut(self):
        self.history.clear()


@dataclass(kw_only=True)
class Slow(Mean):
    use, heavy = "slow", True


@dataclass(kw_only=True)
class Twice(Step):
    use = "twice"
    of: list[str]

    def setup(self, context):
        self.inputs = tuple(self.of)
        return VALUE

    def receive(self, name, result):
        return Result(result.time, {"value": 2 * result.values["value"]})


@dataclass(kw_only=True)
class Broken(Mean):
    use = "broken"

    def process(self, chunk):
        return 1 / 0


def live_engine(steps, **options):
    collector, timeline = Collector(), Timeline()
    timeline.extend(0.0, 0.0, 1.0)
    return Engine(steps, DESCRIPTION, [collector], timeline=timeline, **options), collector


def feed_ramp(engine):
    for at in range(0, len(RAMP), 10):
        engine.feed(Chunk(RAMP[at : at + 10], at))


@given(chunkings)
def test_windows_keep_their_grid_and_never_span_a_gap(sizes):
    tree = feed(make_raw(RAMP, RATE), [Mean()], sizes, gap=(333, 450))
    stops = np.r_[100:333:20, 560:1001:20]
    np.testing.assert_allclose(tree["mean"]["time"], (stops - 1) / RATE)
    np.testing.assert_allclose(tree["mean"]["value"], stops - 50.5)
    assert (tree["gaps"]["time"].item(), tree["gaps"]["lost"].item()) == (3.33, 117)


def test_what_depends_on_a_heavy_step_comes_after_it():
    steps = [Mean(), Slow(name="a"), Slow(name="b"), Slow(name="c"), Twice(of=["a", "c"])]
    fast, lanes = share_out(set_up([*steps, Twice(name="quick", of=["mean"])], DESCRIPTION, None))
    assert [node.name for node in fast] == ["mean", "quick"]
    assert [[[node.name for node in lane] for lane in row] for row in lanes] == [
        [["b"]],
        [["a"], ["c", "twice"]],
    ]


def test_a_late_lane_holds_nothing_up_and_catches_up_to_the_same_numbers():
    def steps():
        return load([{"use": "filter", "lowpass": 9}, Slow(), Twice(of=["slow"]), Mean()])

    engine, collector = live_engine(pipeline := steps())
    pipeline[1].gate = threading.Event()
    feed_ramp(engine)
    assert [node.reached for node in engine.nodes] == [9.99, 0.0, 0.0, 9.99]
    pipeline[1].gate.set()
    engine.finish()
    offline = feed(make_raw(RAMP, RATE), steps())
    assert offline["twice"].sizes["time"] == 46
    for name in ("slow", "twice", "mean"):
        assert_same(collector.tree[name], offline[name])


def test_a_heavy_step_does_not_hold_up_the_heavy_one_that_feeds_it():
    @dataclass(kw_only=True)
    class Fit(Twice):
        heavy = True

        def receive(self, name, result):
            gate.wait()
            return super().receive(name, result)

    gate = threading.Event()
    engine, collector = live_engine([Slow(), Fit(of=["slow"])])
    feed_ramp(engine)
    wait_until(lambda: engine.nodes[0].reached == 9.99)
    gate.set()
    engine.finish()
    np.testing.assert_array_equal(collector.tree["twice"]["value"], 2 * np.r_[49.5:950:20])


def test_an_overrun_lane_reports_a_gap_and_starts_afresh(caplog):
    slow = Slow()
    slow.gate = threading.Event()
    engine, collector = live_engine([slow, Mean()], backlog=6.0)
    feed_ramp(engine)
    slow.gate.set()
    engine.finish()
    tree = collector.tree
    start, lost = round(tree["gaps"]["time"].item() * RATE), tree["gaps"]["lost"].item()
    assert lost == engine.nodes[0].overrun == 610 and "overrun of slow" in caplog.text
    assert_same(
        tree["slow"], feed(make_raw(RAMP, RATE), [Slow()], gap=(start, start + lost))["slow"]
    )
    assert tree["mean"].sizes["time"] == 46


def test_live_a_step_that_raises_is_stopped_alone_and_named_once(caplog):
    engine, collector = live_engine([Broken(), Twice(of=["broken"]), Slow()])
    feed_ramp(engine)
    wait_until(lambda: engine.nodes[2].reached == 9.99)
    engine.finish()
    assert caplog.text.count("Step 'broken' failed") == 1
    assert [bool(node.failure) for node in engine.nodes] == [True, True, False]
    assert collector.tree["slow"].sizes["time"] == 46


def test_steps_get_stand_ins_for_bad_samples_and_markers_as_a_result():
    @dataclass(kw_only=True)
    class Spy(Step):
        inputs = ("markers",)

        def setup(self, context):
            self.seen = []
            return VALUE

        def process(self, chunk):
            self.seen.append((chunk.data[:, 0].tolist(), chunk.mask()[:, 0].tolist()))

        def receive(self, name, result):
            self.seen.append((result.time.tolist(), result.values["label"].tolist()))

        def cut(self):
            self.seen.append("cut")

    engine = Engine([spy := Spy()], DESCRIPTION, [])
    engine.feed(Chunk(np.array([[1.0, 0], [np.nan, 0]]), 0))
    engine.feed([Marker(0.01, "go")])
    engine.feed(Gap(2, 5, "test"))
    engine.feed(Chunk(np.array([[1e27, 0], [4, 0]]), 7))
    assert spy.seen == [([1, 1], [False, True]), ([0.01], ["go"]), "cut", ([1, 4], [True, False])]
    assert engine.bad_samples == 2


def test_on_a_file_a_step_can_read_all_of_its_own_signal_first():
    @dataclass(kw_only=True)
    class Whole(Step):
        def setup(self, context):
            self.signal = np.concatenate([chunk.data for chunk in context.recording()])
            return VALUE

    pipeline = [{"use": "filter", "highpass": 1}, {"use": "resample", "rate": 40, "publish": True}]
    tree = neurotide.analyze(make_raw(RAMP, RATE), [*pipeline, whole := Whole()])
    np.testing.assert_array_equal(whole.signal, tree["resample"]["data"])
    assert tree["whole"]["value"].shape == (0,)


def test_names_are_unique_and_not_reserved():
    notch = {"use": "filter", "notch": 20}
    tree = feed(make_raw(RAMP, RATE), [notch, notch | {"publish": True}, notch])
    assert set(tree.children) == {"filter", "markers", "gaps", "signal"}
    with pytest.raises(NeurotideError, match="Two steps are called 'mean'"):
        load([Mean(), Mean()])
    with pytest.raises(NeurotideError, match="cannot be called 'status'"):
        load([Mean(name="status")])


def test_history_takes_a_chunk_of_any_length():
    history = History(10, 2, rate=5)
    history.append(Chunk(RAMP[:15], 0))
    history.append(Chunk(RAMP[15:200], 15))
    np.testing.assert_array_equal(history.window(5, 200).data, RAMP[5:200])


@pytest.mark.parametrize("fit_ends", [8, 9, 20])
def test_a_step_that_falls_behind_is_named_once_and_one_long_fit_is_not(fit_ends):
    steps = load([{"use": "fns"}, Twice(of=["fns"]), Slow(name="fitting"), Mean()])
    fns, twice, fitting, mean = nodes = set_up(steps, DESCRIPTION, None)
    lateness, warnings = Lateness(), []
    for second in range(30):
        fns.reached = twice.reached = 0.7 * second
        fns.busy, mean.reached = second, second
        fitting.reached = 5 if 5 < second < fit_ends else second
        warnings += filter(None, [lateness.check(nodes, second)])
    assert warnings == [
        "Step 'fns' is 2 s late, and falling behind. Give it a longer `hop`, fewer `pairs`, "
        "fewer `channels`, or put a `resample` step before it."
    ]


def test_live_heavy_steps_share_the_cores_and_on_a_file_each_has_all(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    given = []

    class Counting(Slow):
        def setup(self, context):
            given.append(context.cores)
            return super().setup(context)

    for heavy, live in [(1, True), (2, True), (5, True), (5, False)]:
        others = [Slow(name=f"other{i}") for i in range(heavy - 1)]
        set_up([Counting(name="counting"), Mean(), *others], DESCRIPTION, None, live)
    assert given == [4, 2, 1, 4]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a priority for each thread")
def test_a_lane_lowers_its_own_priority_alone():
    before = os.nice(0)
    with ThreadPoolExecutor(1) as lane:
        assert lane.submit(lambda: give_way() or os.nice(0)).result() == min(before + 5, 19)
    assert os.nice(0) == before
