import os
import subprocess
import sys
import threading
from argparse import Namespace
from dataclasses import dataclass

import numpy as np
import psutil
import pytest

import neurotide
from neurotide import NeurotideError, Result, Schema, Step, Variable
from neurotide.pipeline import load
from neurotide.runs import offline
from sim import scenarios
from sim.recording import Recording
from sinks.results.dataset import Collector
from streamer.chunk import Chunk
from streamer.clock.timeline import Timeline
from streamer.engine.core import Engine
from streamer.engine.workers.travel import TiedError, Ties
from streamer.errors import log
from tests.outlets import Amplifier
from tests.streamer.engine.test_engine import RAMP, RATE, Mean, Twice, feed_ramp, live_engine
from tests.support import assert_same, make_raw, read_until, wait_until


@dataclass(kw_only=True)
class Counts(Step):
    heavy = True
    gain: float = 1.0

    def setup(self, context):
        self.starts, self.pid = [], 0
        return Schema({"value": Variable(("time",))})

    def process(self, chunk):
        self.starts.append(chunk.start)
        self.pid = os.getpid()
        return Result(np.array([chunk.stop / RATE]), {"value": np.array([self.gain])})


def test_a_users_step_runs_elsewhere_and_its_object_follows(caplog, capsys):
    offset = 0

    class Talks(Counts):
        def process(self, chunk):
            log.warning("at %d", chunk.start)
            print("seen", chunk.start)
            return Result(np.zeros(1), {"value": super().process(chunk).values["value"] + offset})

    def feed(at):
        engine.feed(Chunk(RAMP[at : at + 10], at))
        wait_until(lambda: engine.nodes[0].reached == (at + 9) / RATE)

    engine, collector = live_engine([step := Talks()])
    starts = step.starts
    feed(0)
    step.gain = 2.0
    feed(10)
    assert starts == [0, 10] and (worker := step.pid) not in (0, os.getpid())
    offset = 100
    feed(20)
    engine.finish()
    assert collector.tree["talks"]["value"].values.tolist() == [1, 2, 102]
    assert starts == [0, 10, 20] and step.pid == os.getpid() and not psutil.pid_exists(worker)
    assert "at 10" in caplog.text and "seen 10\n" in capsys.readouterr().out
    assert "reads `offset`, which your program has changed" in caplog.text


def test_what_a_step_was_given_changes_only_where_the_step_changes_it_in_place():
    class Learns(Counts):
        def process(self, chunk):
            self.pid = os.getpid()
            self.total += len(chunk)
            self.model.count += len(chunk)
            self.weights = self.weights + 1

    step, total, weights, model = Learns(), np.zeros(1), np.zeros(1), Namespace(count=0)
    step.total, step.weights, step.model = total, weights, model
    engine, _ = live_engine([step])
    feed_ramp(engine)
    engine.finish()
    assert step.pid != os.getpid() and total[0] == model.count == len(RAMP)
    assert weights[0] == 0 < step.weights[0]


FACTOR = 1


def times_factor(value):
    return FACTOR * value


class Imported(Counts):
    shift = 0

    def process(self, chunk):
        result = super().process(chunk)
        return Result(result.time, {"value": times_factor(result.values["value"]) + self.shift})


def test_what_the_program_has_set_in_a_steps_module_goes_with_it(monkeypatch):
    monkeypatch.setitem(globals(), "FACTOR", 3)
    monkeypatch.setattr(Imported, "shift", 10)
    engine, collector = live_engine([step := Imported()])
    feed_ramp(engine)
    engine.finish()
    assert set(collector.tree["imported"]["value"].values) == {13} and step.pid != os.getpid()


def test_a_step_runs_in_a_thread_if_no_worker_can_start(monkeypatch, caplog):
    monkeypatch.setenv("PYTHONHASHSEED", "with which no Python starts")
    engine, _ = live_engine([step := Counts()])
    feed_ramp(engine)
    engine.finish()
    assert step.pid == os.getpid() and not engine.failures and "no process" in caplog.text


def test_a_crash_costs_only_the_results_of_that_step_and_of_those_that_need_it():
    class Crashes(Counts):
        def process(self, chunk):
            return os._exit(9) if chunk.start else super().process(chunk)

    engine, collector = live_engine([Crashes(), Twice(of=["crashes"]), Counts(), Mean()])
    engine.feed(Chunk(RAMP[:10], 0))
    wait_until(lambda: engine.nodes[1].reached)
    engine.feed(Chunk(RAMP[10:], 10))
    engine.finish()
    assert "its process ended with the status 9" in engine.failures[0]
    assert [bool(node.failure) for node in engine.nodes] == [True, True, False, False]
    tree = collector.tree
    assert tree["twice"].sizes["time"] == 1 and tree["mean"].sizes["time"] == 46
    assert tree["counts"]["time"][-1] == len(RAMP) / RATE


def tied_steps():
    seen, total, buffer = [], 0, np.zeros(4)

    class Appends(Counts):
        def cut(self):
            seen.append(1)

    class Adds(Counts):
        def cut(self):
            nonlocal total
            total += 1

    class Fills(Counts):
        def cut(self):
            buffer[0] = 1

    class Shares(Counts):
        everything = []  # noqa: RUF012

    ones = np.ones(4)
    held = {"copied": threading.Event(), "list.append": seen.append, "views": (ones, ones[1:])}
    held["was given"] = Fills()
    steps = {why: Counts(gain=value) for why, value in held.items()}
    return steps | {"seen": Appends(), "total": Adds(), "buffer": Fills(), "everything": Shares()}


@pytest.mark.parametrize("why", tied_steps())
def test_a_step_that_is_tied_to_its_program_does_not_travel(why):
    step = tied_steps()[why]
    with pytest.raises(TiedError, match=why):
        Ties(step).pack(step)


def test_a_tied_step_runs_in_a_thread_and_the_user_is_told(caplog):
    seen = []

    class Appends(Counts):
        def process(self, chunk):
            seen.append(len(chunk))

    engine, _ = live_engine([Appends()])
    feed_ramp(engine)
    engine.finish()
    assert sum(seen) == len(RAMP) and "shares `seen` with your program" in caplog.text


SCRIPT = """
import re, sys
import numpy as np
import neurotide

class Stuck(neurotide.Step):
    heavy = True
    def setup(self, context):
        return neurotide.Schema({})
    def process(self, chunk):
        print("stuck", flush=True)
        while True:
            re.match("(a+)+b", "a" * (40 if sys.platform == "linux" else 10))  # holds the GIL

with neurotide.start([Stuck(), {"use": "pick", "publish": True}], sys.argv[1]) as run:
    print("started", flush=True)
    for result in run:
        print("fast", round(1e6 * result["data"].values[-1, 0]), flush=True)
"""


def test_a_script_with_no_guard_leaves_no_process_after_a_kill(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    amplifier = Amplifier()
    command = [sys.executable, script, amplifier.name]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        try:
            read_until(run, "started")
            amplifier.push(range(100))
            read_until(run, "stuck")
            amplifier.push(range(100, 200))
            read_until(run, "fast 199")
            (worker,) = psutil.Process(run.pid).children()
        finally:
            run.kill()

    def has_ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended)


def test_the_five_methods_give_the_same_numbers_in_workers():
    raw = scenarios.make("all", 0).raw(12)
    pipeline = [
        *({"use": use} for use in ("spikes", "dipoles", "waves")),
        {"use": "fns", "pairs": [["C3", "C4"]]},
        {"use": "tomography", "spacing": 0.01},
        {"use": "emsica", "components": 4, "calibration": 8},
    ]
    collector, timeline, recording = Collector(), Timeline(), Recording(raw)
    timeline.extend(0.0, 0.0, 1.0)
    engine = Engine(load(pipeline), recording.description, [collector], timeline=timeline)
    for piece in recording.pieces(20):
        engine.feed(piece)
    expected = neurotide.analyze(raw, pipeline)
    engine.finish()
    assert all(node.worker and not node.failure for node in engine.nodes)
    for name in (node.name for node in engine.nodes):
        assert expected[name].sizes["time"]
        assert_same(collector.tree[name], expected[name], rtol=1e-5)


def test_a_long_file_gets_workers_whose_errors_are_raised(monkeypatch):
    class Refuses(Counts):
        def process(self, chunk):
            raise NeurotideError("No.")

    monkeypatch.setattr(offline, "_LONG", 1)
    monkeypatch.setattr(offline, "_CORES", 1)
    raw, before = make_raw(np.tile(RAMP, (5, 1)), RATE), psutil.Process().children()
    tree = neurotide.analyze(raw, [one := Counts(name="a"), two := Counts(name="b")])
    assert tree["a"].sizes["time"] == 50 and len({one.pid, two.pid, os.getpid()}) == 3
    with pytest.raises(NeurotideError, match=r"No\."):
        neurotide.analyze(raw, [Counts(), Refuses()])
    assert psutil.Process().children() == before
