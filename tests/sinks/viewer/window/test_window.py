import signal
import subprocess
import sys

import numpy as np
import pytest
import zmq
from PySide6.QtCore import Qt
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QFileDialog, QLabel

from sinks.viewer import panel, panels
from sinks.viewer.window import feed, status
from sinks.viewer.window.main import Window
from sinks.wire import to_json
from sinks.zeromq.address import ANY_FREE_PORT
from sinks.zeromq.publisher import Publisher
from streamer.chunk import Chunk
from streamer.result import Result, Schema, Variable
from streamer.sink import SIGNAL
from streamer.step import Step
from tests.sinks.viewer.harness import viewing
from tests.support import COMMAND, make_raw, wait_until

PASS = [{"use": "pick", "channels": "all"}]


def noise(seconds, names=("A", "B")):
    data = 1e-5 * np.random.default_rng(0).standard_normal((100 * seconds, len(names)))
    return make_raw(data, 100, list(names))


def bar(window):
    return " | ".join(label.text() for label in window.status.findChildren(QLabel))


class Count(Step):
    """Gives a row for each chunk, and a standing value with the first."""

    use = "count"

    def setup(self, context):
        return Schema({"start": Variable(("time",)), "once": Variable(())})

    def process(self, chunk):
        once = {} if chunk.start else {"once": np.array(7.0)}
        return Result(np.array([chunk.start / 100]), {"start": np.array([chunk.start]), **once})


class Keeper(panel.Panel):
    uses = ("count",)

    def build(self):
        self.got = []

    def receive(self, step, time, values):
        self.got.append(values)


class Faulty(panel.Panel):
    uses = ("count", "other")

    def receive(self, step, time, values):
        raise KeyError("oops")


def test_it_waits_and_then_follows_each_run():
    with viewing() as rig:
        window = rig.window
        window.tick()
        assert f"Waiting for a pipeline at {rig.publisher.address}" in window.centralWidget().text()
        rig.settle(state="starting")
        assert "setting up its steps" in window.centralWidget().text()
        rig.begin(PASS, noise(5))
        rig.play()
        window.view.choose("B")
        rig.begin(PASS, noise(1, "XBY"))
        rig.play()
        assert window.view.signal.values.shape == (100, 3)
        assert (window.view.channel, window.controls.channel.count()) == ("B", 3)


def test_a_pause_holds_the_picture_and_loses_nothing():
    with viewing(PASS, noise(4)) as rig:
        rig.play(1)
        picture = rig.window.traces.grab().toImage()
        rig.window.controls.pause.trigger()
        rig.play()
        assert rig.window.traces.grab().toImage() == picture
        assert "paused" in bar(rig.window)
        rig.window.controls.pause.trigger()
        rig.draw()
        np.testing.assert_allclose(rig.window.view.signal.values, rig.raw.get_data().T, rtol=1e-6)


def test_a_long_pause_is_bounded_and_keeps_standing_values(monkeypatch):
    monkeypatch.setattr(panels, "_kinds", lambda: [Keeper])
    monkeypatch.setattr(feed, "_HELD_BYTES", 20_000)
    with viewing([Count()], noise(10)) as rig:
        rig.window.controls.pause.trigger()
        rig.play()
        rig.window.controls.pause.trigger()
        rig.draw()
        got = rig.panel("count").got
        assert len(got) < 10
        assert (got[0]["once"], got[-1]["start"]) == (7, 980)


def test_a_frozen_window_returns_to_now_and_shows_what_it_missed():
    with viewing(PASS, noise(1, [f"E{i}" for i in range(40)])) as rig:
        rig.play()
        window, block = rig.window, np.zeros((20, 40))
        starts = iter(range(100, 10**6, 20))
        for _ in range(5000):  # more than the sockets hold
            rig.engine.feed(Chunk(block, next(starts)))

        def caught_up():
            rig.engine.feed(Chunk(block, next(starts)))
            window.tick()
            return window.view.now > 1001 and window.view.holes  # past all that was queued

        (hole, *_) = wait_until(caught_up)
        rig.settle()
        assert window.view.now == pytest.approx((next(starts) - 1) / 100)
        assert hole.label == "missed by the viewer"
        assert f"viewer missed {window.feed.missed:,} messages" in bar(window)
        missed = sum(hole.stop - hole.start - 0.01 for hole in window.view.holes)
        assert missed == pytest.approx(0.2 * window.feed.missed)
        rig.begin(PASS, noise(1))
        assert "missed" not in bar(window)


def test_the_status_bar(monkeypatch):
    with viewing(PASS, noise(1)) as rig:
        steps = {"slow": {"lag": 4.2}, "broken": {"failure": "<b>why</b>"}, "fine": {"lag": 0.1}}
        rig.settle(measured_rate=99.98, received=750, lost=250, gaps=1, latency=0.0021, steps=steps)
        assert bar(rig.window) == (
            "running | rate 99.98 Hz | lost 250 of 1,000 samples in 1 gap | latency 2.1 ms | "
            "slow 4 s late  ·  broken failed | broken: <b>why</b>"
        )
        formats = {label.textFormat() for label in rig.window.findChildren(QLabel)}
        assert formats == {Qt.TextFormat.PlainText}
        rig.settle(latency=-3.0, warnings=["old", "Mind the rate."])
        assert bar(rig.window).endswith("latency – |  | Last warning: Mind the rate.")
        monkeypatch.setattr(status, "_NOTICE", -1)
        rig.settle(warnings=["Mind the rate.", "<b>"])
        assert bar(rig.window).endswith("2 earlier warnings: point here to read")
        assert rig.window.status.message.toolTip() == "<p>Mind the rate.</p><p>&lt;b&gt;</p>"
        monkeypatch.setattr(status, "_SILENT", -1)
        rig.draw()
        assert "no word from the pipeline" in bar(rig.window)


def test_malformed_messages_are_counted_and_the_window_goes_on():
    with viewing(PASS, noise(2)) as rig:
        rig.play(1)
        send, run = rig.publisher._socket.send_multipart, rig.window.feed.status["run"]

        def message(topic, **arrays):
            layouts = [
                {"name": k, "dtype": v.dtype.str, "shape": v.shape, "dims": ["_"] * v.ndim}
                for k, v in arrays.items()
            ]
            header = to_json({"v": 1, "seq": 0, "run": run, "arrays": layouts})
            send([topic.encode(), header, *arrays.values()])

        time, data, bad = np.ones(1), np.ones((1, 2)), np.zeros((1, 2), bool)
        send([b"\xff"])
        send([SIGNAL.encode(), b"{"])
        message(SIGNAL, time=time, data=np.ones((1, 3)), bad=bad)
        message(SIGNAL, time=time * np.nan, data=data, bad=bad)
        message(SIGNAL, time=time, bad=bad)
        message(SIGNAL, time=time, data=data.astype("S3"), bad=bad)
        message(SIGNAL, time=time, data=data, bad=data)
        rig.settle(lost="many")
        rig.play()
        assert "8 unreadable messages" in bar(rig.window)
        assert len(rig.window.view.signal) == 200


def test_a_publisher_of_something_else_is_named_as_such():
    with viewing(), zmq.Context() as context, context.socket(zmq.PUB) as socket:
        window = Window(f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}")
        wait_until(lambda: socket.send(b"hello") or window.tick() or window.feed.unreadable)
        window.close()
        assert "not in neurotide's wire format" in bar(window)


def test_each_step_gets_a_tab_and_a_panel_fails_alone(monkeypatch):
    monkeypatch.setattr(panels, "_kinds", lambda: [Keeper, Faulty])
    second = Count()
    second.name = "second"
    with viewing([Count(), second], noise(2)) as rig:
        tabs = rig.window.tabs
        assert [tabs.tabText(i) for i in range(3)] == ["count", "count, second", "second"]
        with pytest.raises(KeyError):
            rig.play(1)
        rig.play()
        assert "KeyError: 'oops'" in tabs.widget(1).text()
        assert len(rig.panel("count").got) == len(rig.panel("second").got) == 10


def test_saving_a_picture(tmp_path):
    with viewing(PASS, noise(1)) as rig:
        rig.play()
        window = rig.window
        window.controls.save.trigger()
        window.findChild(QFileDialog).fileSelected.emit(str(tmp_path / "a.png"))
        assert QImage(str(tmp_path / "a.png")).size() == window.size()
        window.save(window.grab(), str(tmp_path / "absent" / "a.png"))
        rig.draw()
        assert "Not saved" in bar(window)


@pytest.mark.skipif(sys.platform == "win32", reason="a child cannot be sent Ctrl-C alone")
def test_ctrl_c_ends_the_command_cleanly():
    publisher = Publisher(ANY_FREE_PORT)
    command = [*COMMAND, "view", publisher.address]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(lambda: publisher.tend() or publisher.has_subscribers)
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=10)
        finally:
            process.kill()
            publisher.close()
    assert process.returncode == 0
    assert "Traceback" not in errors
