"""The live path, from plain pylsl outlets."""

import json
import os
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zmq

from neurotide import NeurotideError
from neurotide.pipeline import load
from sinks.results.netcdf_file import ResultsFile
from sinks.zeromq.address import ANY_FREE_PORT
from sinks.zeromq.publisher import Publisher
from streamer.channels.corrections import Corrections
from streamer.engine.live import Live
from streamer.lsl import liblsl
from streamer.result import Schema
from streamer.step import Step
from tests.outlets import PASS, Amplifier, Keeper, marker_outlet, pylsl
from tests.support import running, unique, wait_until


def test_a_skip_shows_in_status_and_a_bare_subscriber_reads_it_all():
    amplifier, publisher = Amplifier(), Publisher(ANY_FREE_PORT)
    sent, rows, status = np.r_[:1000, 1250:2000], [], {}
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo = 20_000
        socket.subscribe(b"pick")
        socket.subscribe(b"status")
        socket.connect(publisher.address)
        with running(PASS, amplifier.name, [publisher]):
            socket.recv_multipart()
            amplifier.push(sent)
            while status.get("received") != len(sent) or status["steps"]["pick"]["lag"]:
                topic, header, *buffers = socket.recv_multipart()
                header = json.loads(header)
                if topic == b"status":
                    status = header
                    continue
                assert (header["v"], header["seq"]) == (1, len(rows))
                arrays = zip(header["arrays"], buffers, strict=True)
                rows.append(
                    {a["name"]: np.frombuffer(b, a["dtype"]).reshape(a["shape"]) for a, b in arrays}
                )
                assert header["stamp"] == pytest.approx(rows[-1]["time"][-1], abs=1e-9)
    publisher.close()
    assert (status["gaps"], status["lost"], status["received"]) == (1, 250, 1750)
    assert status["measured_rate"] == pytest.approx(250)
    assert status["outputs"]["pick"]["coords"] == {"channel": ["FC5", "O1"]}
    data, times = (np.concatenate([row[key] for row in rows]) for key in ("data", "time"))
    np.testing.assert_allclose(data[:, 1], sent * 1e-6)
    np.testing.assert_allclose(times, amplifier.origin + sent / 250, rtol=0, atol=2e-3)


@pytest.mark.parametrize("kind", ["double64", "int16"])
def test_jitter_shows_no_gap_and_markers_land_on_their_samples(kind):
    amplifier, keeper = Amplifier(kind=kind), Keeper()
    (words, word_outlet), (codes, code_outlet) = (
        marker_outlet("string"),
        marker_outlet("int32", 1e4),
    )
    with running(PASS, amplifier.name, [keeper], markers=[words, codes]) as live:
        word_outlet.push_sample(["früh"], amplifier.origin + 8.0)  # long before its data
        code_outlet.push_sample([7], amplifier.origin + 6.0)
        amplifier.push(range(2500), np.random.default_rng(0).normal(0, 0.003, 2500))
        wait_until(lambda: live.counts.received == 2500)
        word_outlet.push_sample([b"late \xff"], amplifier.origin + 9.0)
        wait_until(lambda: keeper.reports[-1]["state"] == "stalled")
    assert (live.counts.gaps, live.counts.lost) == (0, 0)
    assert (keeper.indices() == np.arange(2500)).all()
    markers, times = keeper.tree["markers"].to_dataset().sortby("time"), keeper.tree["pick"]["time"]
    assert markers["label"].values.tolist() == ["7", "früh", "late �"]
    assert [np.abs(times.values - t).argmin() for t in markers["time"].values] == [1500, 2000, 2250]


def test_unix_stamps_are_named_and_moved_to_the_clock_of_the_markers(caplog):
    (name, outlet), amplifier, keeper = marker_outlet("string"), Amplifier(), Keeper()
    with running(PASS, amplifier.name, [keeper], markers=[name]) as live:
        amplifier.origin, start = time.time(), pylsl.local_clock()
        outlet.push_sample(["go"], start + 0.2)
        amplifier.push(range(100))
        wait_until(lambda: live.counts.received == 100)
    assert "stamped in Unix time" in caplog.text
    assert keeper.tree["pick"]["time"][50] == pytest.approx(start + 0.2, abs=0.02)
    assert keeper.tree["markers"]["time"].item() == pytest.approx(start + 0.2, abs=0.005)


def test_a_wrong_declared_rate_gives_one_warning(caplog):
    amplifier, keeper = Amplifier(), Keeper()
    amplifier.rate = 125
    with running(PASS, amplifier.name, [keeper]) as live:
        amplifier.push(range(1500))
        wait_until(lambda: "delivers" in caplog.text and live.counts.received == 1500)
    assert caplog.text.count("declares 250 Hz but delivers 125 Hz") == 1
    assert keeper.reports[-1]["measured_rate"] == pytest.approx(125) and live.counts.gaps == 0


def test_a_stream_stalls_goes_returns_and_changes(tmp_path):
    amplifier, keeper = Amplifier(), Keeper()
    name, origin = amplifier.name, amplifier.origin
    with running(PASS, name, [keeper, ResultsFile(tmp_path / "out.nc")]) as live:
        amplifier.push(range(500))
        wait_until(lambda: live.state == "stalled")
        amplifier.push(range(500, 600))
        wait_until(lambda: live.state == "running" and live.counts.received == 600)
        assert live.counts.gaps == 0

        del amplifier
        wait_until(lambda: live.state == "reconnecting")
        amplifier = Amplifier(name, origin=origin)
        wait_until(lambda: live.state == "running")
        amplifier.push(range(1000, 1200))
        wait_until(lambda: live.counts.received == 800 and live.counts.gaps)
        assert (live.counts.gaps, live.counts.lost) == (1, pytest.approx(400, abs=1))

        del amplifier
        amplifier = Amplifier(name, rate=500)
        wait_until(lambda: live.counts.gaps == 2 and live.state == "running")
        amplifier.push(range(300))
        wait_until(lambda: live.counts.received == 1100)
    assert keeper.reports[-1]["state"] == "stopped"
    with (
        xr.open_datatree(tmp_path / "out.nc") as first,
        xr.open_datatree(tmp_path / "out-2.nc") as second,
    ):
        assert (first["pick"].sizes["time"], first.attrs["rate"]) == (800, 250)
        assert (second["pick"].sizes["time"], second.attrs["rate"]) == (300, 500)
        assert ["restarted" in cause for cause in first["gaps"]["cause"].values] == [True, False]


def test_a_blocked_fast_lane_is_overrun_and_every_sample_is_counted():
    @dataclass(kw_only=True)
    class Blocked(Step):
        def setup(self, context):
            return Schema({})

        def process(self, chunk):
            gate.wait()

    amplifier, keeper, gate = Amplifier(), Keeper(), threading.Event()
    with running([*PASS, Blocked()], amplifier.name, [keeper], ring_seconds=2.0) as live:
        try:
            amplifier.push(range(1500))
            wait_until(lambda: keeper.reports[-1]["received"] == 1500)  # the inlet goes on
            assert keeper.reports[-1]["steps"]["blocked"]["lag"] > 4
        finally:
            gate.set()
        wait_until(lambda: live.counts.received == 1500)
    gap = keeper.tree["gaps"]
    assert gap["cause"].item().startswith("overrun") and live.counts.lost == 0
    assert gap["lost"].item() == live.counts.overrun == 1500 - len(keeper.indices())
    np.testing.assert_allclose(
        keeper.tree["pick"]["time"], amplifier.origin + keeper.indices() / 250, rtol=0, atol=2e-3
    )


def test_a_stream_that_is_absent_ambiguous_or_no_signal_is_explained():
    name = unique("it's")
    twins = Amplifier(name, source_id=unique("left")), Amplifier(name, source_id=unique("right"))
    events, _outlet = marker_outlet("string")
    for asked, message in [
        (name[:-1], f"not found in 0.1 s. In sight: .*Did you mean '{name}'"),
        (name, "2 streams answer to .*source-id .*left-.*right-"),
        (events, "carries events"),
    ]:
        with pytest.raises(NeurotideError, match=message):
            Live(load(PASS), asked, []).run(timeout=0.1)
    del twins


def test_an_older_liblsl_gets_its_settings_from_a_file(monkeypatch):
    def missing(content):
        raise NotImplementedError

    monkeypatch.setattr(pylsl, "set_config_content", missing)
    monkeypatch.setattr(liblsl, "own_config", lambda: None)
    monkeypatch.setattr(liblsl, "_scope", None)
    monkeypatch.setenv("LSLAPICFG", before := os.environ["LSLAPICFG"])
    assert "only at this machine" in liblsl.scope() and os.environ["LSLAPICFG"] != before
    assert Path(os.environ["LSLAPICFG"]).read_text() == liblsl.THIS_MACHINE


def test_a_stream_of_no_known_type_is_told_how_to_become_eeg():
    name = unique()
    _outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "signal", 2, 250, "float32", name))
    with pytest.raises(NeurotideError, match="--types eeg"):
        Live(load([{"use": "pick"}]), name, []).run()
    as_eeg = {name: Corrections(types={"": "eeg"})}
    with running([{"use": "pick"}], name, [], corrections=as_eeg) as live:
        assert live.running.is_set()


def test_a_config_that_is_not_there_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "absent.cfg"))
    with pytest.raises(NeurotideError, match="whole network"):
        liblsl.own_config()
