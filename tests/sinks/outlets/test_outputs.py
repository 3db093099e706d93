"""LSL and OSC outputs, and CURVE."""

import contextlib
import socket
from dataclasses import dataclass

import numpy as np
import pytest
import zmq
from pythonosc.osc_message import OscMessage

from neurotide import NeurotideError, Subscriber
from sinks.outlets.lsl import LslOut
from sinks.outlets.osc import OscOut
from sinks.zeromq import keys
from sinks.zeromq.address import ANY_FREE_PORT
from sinks.zeromq.publisher import Publisher
from streamer.channels.description import Description
from streamer.chunk import Chunk, Marker
from streamer.engine.core import Engine
from streamer.result import Result, Schema, Variable
from streamer.step import Step
from tests.outlets import pylsl
from tests.support import unique, wait_until


@dataclass(kw_only=True)
class Echo(Step):
    def setup(self, context):
        variables = {
            "level": Variable(("time", "channel"), unit="V"),
            "marker": Variable(("time",), "str"),
        }
        return Schema(variables, {"channel": context.description.labels})

    def process(self, chunk):
        times = 1 + np.arange(2) / 100
        return Result(times, {"level": chunk.data, "marker": np.array(["", "rest"])})


def engine_with(sink, source="amp"):
    description = Description(source, 100.0, ("C3", "C4"), ("eeg",) * 2, ("V",) * 2)
    return Engine([Echo()], description, [sink])


CHUNK = Chunk(np.array([[1.0, 2.0], [3.0, 4.0]]), 0)


def test_results_and_markers_go_out_as_lsl_streams():
    engine = engine_with(LslOut(["echo.level"]), source := unique())
    levels, markers = (
        pylsl.StreamInlet(pylsl.resolve_byprop("source_id", f"{name} of {source}", timeout=20)[0])
        for name in ("echo.level", "neurotide-markers")
    )
    for inlet in (levels, markers):
        inlet.open_stream(20)
    engine.feed(CHUNK)
    assert levels.pull_chunk(20, 2) == ([[1, 2], [3, 4]], [1.0, 1.01])
    assert levels.info(20).get_channel_labels() == ["C3", "C4"]
    assert markers.pull_sample(20) == (["rest"], 1.01)


def test_results_go_out_as_osc_and_marker_text_stays_an_argument():
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(20)
        sink = OscOut(str(listener.getsockname()[1]), ["echo.level", "markers"])
        with contextlib.closing(sink):
            engine = engine_with(sink)
            engine.feed(CHUNK)
            engine.feed([Marker(0.0, "/quit\0,f ü")])
        messages = [OscMessage(listener.recv(4096)) for _ in range(4)]
    assert [(message.address, message.params) for message in messages] == [
        ("/neurotide/echo/level", [1, 2]),
        ("/neurotide/echo/level", [3, 4]),
        ("/neurotide/markers/label", ["rest"]),
        ("/neurotide/markers/label", ["/quit ,f ü"]),
    ]


def test_no_osc_message_is_longer_than_a_server_reads(caplog):
    def send(count):
        labels = tuple(f"E{i}" for i in range(count))
        signal = Description("amp", 100.0, labels, ("eeg",) * count, ("V",) * count)
        engine = Engine([Echo()], signal, [sink])
        engine.feed([Marker(0.0, "€" * 4000)])
        engine.feed(Chunk(np.ones((2, count)), 0))

    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(20)
        sink = OscOut(str(listener.getsockname()[1]), ["echo.level", "markers"])
        with contextlib.closing(sink):
            send(1633)
            with pytest.raises(NeurotideError, match="an OSC message takes 1633"):
                send(1634)
        datagram = listener.recv(1 << 16)
    assert 8192 - 5 < len(datagram) <= 8192 and OscMessage(datagram).params == [1] * 1633
    assert sink.dropped == 1 and "longer than 8192 bytes" in caplog.text


@pytest.mark.skipif(not hasattr(socket, "AF_UNIX"), reason="there are no Unix sockets")
def test_an_ipc_address_replaces_no_file_and_no_publisher(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("kept")
    (tmp_path / "link").symlink_to("nowhere")
    for name in ("notes", "link"):
        with pytest.raises(NeurotideError, match="exists, and is kept"):
            Publisher(f"ipc://{name}")
    assert (tmp_path / "notes").read_text() == "kept"
    for _ in range(2):  # the second time over the socket that the first left
        with (
            contextlib.closing(Publisher("ipc://results")),
            pytest.raises(NeurotideError, match="in use"),
        ):
            Publisher("ipc://results")


def test_wrong_outputs_are_explained():
    with pytest.raises(NeurotideError, match=r"Did you mean 'echo\.level'"):
        engine_with(LslOut(["echo.levl"]))
    with pytest.raises(NeurotideError, match="Add --network"):
        OscOut("other-machine:9000", [])


def test_only_a_holder_of_the_key_gets_results(tmp_path, monkeypatch):
    keys.create(ours := tmp_path / "ours")
    keys.create(other := tmp_path / "other")
    # The publisher's public key is no secret, so it alone must not be enough.
    (ours / "subscriber/publisher.key").replace(other / "subscriber/publisher.key")
    (ours / "subscriber/publisher.key").write_bytes(
        (other / "subscriber/publisher.key").read_bytes()
    )
    with monkeypatch.context() as patch:
        patch.setenv(keys.VARIABLE, str(ours))
        publisher = Publisher(ANY_FREE_PORT)
    with contextlib.closing(publisher), zmq.Context() as context:
        engine = engine_with(publisher)
        for folder in (None, other):
            with context.socket(zmq.SUB) as stranger:
                if folder:
                    keys.identify(stranger, folder)
                stranger.linger = 0
                stranger.subscribe(b"")
                with stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED) as events:
                    stranger.connect(publisher.address)
                    assert events.poll(20_000)
                    engine.feed(CHUNK)
                    publisher.tend()
                    assert not stranger.poll(0) and not publisher.has_subscribers
                    stranger.disable_monitor()
        with Subscriber(publisher.address, "echo", keys=ours / "subscriber") as live:
            wait_until(lambda: publisher.tend() or publisher.has_subscribers)
            engine.feed(CHUNK)
            assert live.get(20)["level"].values.tolist() == CHUNK.data.tolist()
    with pytest.raises(NeurotideError, match="holds keys already"):
        keys.create(ours)
    with pytest.raises(NeurotideError, match="There is no key"):
        Subscriber(keys=tmp_path)
