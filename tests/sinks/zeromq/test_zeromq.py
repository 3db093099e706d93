"""The publisher and the subscriber, over real sockets."""

import contextlib
import json
import threading

import numpy as np
import pytest
import zmq
from hypothesis import example, given, settings
from hypothesis import strategies as st

from neurotide import NeurotideError, Subscriber
from sinks.wire import decode
from sinks.zeromq.address import ANY_FREE_PORT, endpoint
from sinks.zeromq.publisher import Publisher
from sinks.zeromq.receiver import Receiver
from streamer.result import MARKERS, Result, Schema, Variable
from streamer.sink import SIGNAL
from tests.support import wait_until

SCHEMA = Schema(
    {
        "power": Variable(("time", "channel"), "float32", "V^2"),
        "word": Variable(("time",), "str"),
        "map": Variable(("channel",)),
        "picture": Variable(("time", "channel"), display=True),
    },
    coords={"channel": ["C3", "C4"]},
    attrs={"use": "test"},
)


def row(k, **more):
    values = {"power": np.array([[k, -k]]), "word": np.array([f"é{k}"]), "picture": np.ones((1, 2))}
    return Result(np.array([k / 10]), values | more)


@pytest.fixture
def publisher():
    with contextlib.closing(Publisher(ANY_FREE_PORT)) as publisher:
        outputs = {"step": SCHEMA, "step2": SCHEMA, "markers": MARKERS, SIGNAL: MARKERS}
        publisher.begin(outputs, {"source": "test"})
        yield publisher


def greet(publisher):
    wait_until(lambda: publisher.tend() or publisher.has_subscribers)


def test_a_late_joiner_gets_labels_units_and_standing_values(publisher):
    publisher.write("step", row(0, map=np.array([5.0, 6.0])), 0.0)
    with Subscriber(publisher.address, "step", timeout=20) as live:
        greet(publisher)
        for name in ("step2", "step"):
            publisher.write(name, row(3), 0.5)
        publisher.report({"state": "stopped"})
        (result,) = live
    assert result["power"].sel(channel="C4").item() == -3 and result["power"].units == "V^2"
    assert (result["word"].item(), result["map"].values.tolist()) == ("é3", [5, 6])
    assert set(result.data_vars) == {"power", "word", "map"}
    assert (result["time"].item(), result.attrs["stamp"], result.attrs["missed"]) == (0.3, 0.5, 0)


def test_without_topics_a_subscriber_takes_every_step(publisher):
    with Subscriber(publisher.address, timeout=20) as live:
        greet(publisher)
        publisher.write("markers", Result(np.zeros(1), {"label": np.array(["go"])}), 0.0)
        for name in ("step2", "step"):
            publisher.write(name, row(1), 0.0)
        publisher.report({"state": "stopped"})
        assert [result.attrs["topic"] for result in live] == ["step2", "step"]


def test_view_topics_are_made_only_while_someone_listens(publisher):
    assert not publisher.wants_signal()
    with contextlib.closing(Receiver(publisher.address, ["view/"])) as receiver:
        wait_until(lambda: publisher.tend() or publisher.wants_signal())
        publisher.write("step", row(1), 0.0)
        delivery = receiver.get(20)
        assert (delivery.topic, set(delivery.arrays)) == ("view/step", {"time", "picture"})
    wait_until(lambda: publisher.tend() or not publisher.wants_signal())


def test_a_frozen_subscriber_blocks_nothing_and_learns_what_it_missed(publisher):
    wide = Schema({"x": Variable(("time", "k"))}, coords={"k": list(range(1024))})
    publisher.begin({"wide": wide, SIGNAL: MARKERS}, {})
    result, sent = Result(np.zeros(1), {"x": np.zeros((1, 1024))}), 8000
    with contextlib.closing(Receiver(publisher.address, ["wide"])) as receiver:
        greet(publisher)
        writer = threading.Thread(
            target=lambda: [publisher.write("wide", result, 0.0) for _ in range(sent)], daemon=True
        )
        writer.start()
        writer.join(30)
        assert not writer.is_alive()
        taken = 0
        while taken + receiver.missed <= 8000:
            if receiver.get(0.05):
                taken += 1
            else:
                publisher.write("wide", result, 0.0)
                sent += 1
        while taken + receiver.missed < sent:
            taken += bool(receiver.get(20))
    assert receiver.missed > 0 and taken + receiver.missed == sent


def test_a_subscriber_follows_new_labels(publisher):
    with Subscriber(publisher.address, "step") as live:
        greet(publisher)
        publisher.write("step", row(1), 0.0)
        publisher.begin({"step": Schema(SCHEMA.variables, {"channel": ["O1", "O2"]})}, {})
        publisher.write("step", row(2), 0.0)
        assert [live.get(20)["channel"].values[0] for _ in range(2)] == ["C3", "O1"]


def test_a_wrong_topic_and_a_silent_address_are_explained(publisher):
    with Subscriber(publisher.address, "stpe", timeout=0.05) as live:
        with pytest.raises(TimeoutError, match="neurotide run"):
            next(live)
        greet(publisher)
        publisher.report({"state": "running"})
        with pytest.raises(NeurotideError, match=r"publishes no 'stpe'. Did you mean 'step'"):
            live.get(20)


def test_addresses(publisher):
    assert endpoint("5556") == endpoint("localhost:5556") == "tcp://127.0.0.1:5556"
    for address, message in [
        (publisher.address, "the port is in use.*--publish"),
        ("tcp://0.0.0.0:5999", "Add --network"),
        ("nowhere", "not an address"),
        ("70000", "not an address"),
    ]:
        with pytest.raises(NeurotideError, match=message):
            Publisher(address)


def test_format_1_is_what_goes_on_the_wire(publisher):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"step")
        socket.connect(publisher.address)
        greet(publisher)
        publisher.write("step", row(1), 2.5)
        topic, header, *buffers = socket.recv_multipart()
    header = json.loads(header)
    assert (topic, header["v"], header["seq"], header["stamp"]) == (b"step", 1, 0, 2.5)
    assert header["arrays"] == [
        {"name": "time", "dtype": "<f8", "shape": [1], "dims": ["time"]},
        {"name": "power", "dtype": "<f4", "shape": [1, 2], "dims": ["time", "channel"]},
        {"name": "word", "dtype": "|S3", "shape": [1], "dims": ["time"]},
    ]
    assert [b.hex() for b in buffers] == ["9a9999999999b93f", "0000803f000080bf", "c3a931"]
    assert header["schema"]["coords"] == {"channel": ["C3", "C4"]}
    assert header["schema"]["variables"]["power"]["unit"] == "V^2"


layouts = st.fixed_dictionaries(
    {
        "name": st.just("x"),
        "dtype": st.sampled_from(["<f4", "|S0", "|S2", "|O", "<f3", "<U1", "", "f4,f4", "<f"]),
        "shape": st.lists(st.sampled_from([-1, 0, 1, 2, 2**62]), max_size=2),
        "dims": st.lists(st.just("time"), max_size=2),
    }
)


@settings(max_examples=300)
@given(st.lists(layouts, max_size=2), st.lists(st.binary(max_size=8), max_size=2))
@example([{"name": "x", "dtype": "<f4", "shape": [2], "dims": ["time"]}], [bytes(8)])
def test_a_header_must_fit_its_buffers(arrays, buffers):
    frames = [b"t", json.dumps({"v": 1, "seq": 0, "arrays": arrays}).encode(), *buffers]
    try:
        message = decode(frames)
    except NeurotideError as error:
        assert "wire format" in str(error)
    else:
        assert len(arrays) == len(buffers)
        assert all(list(x.shape) == arrays[-1]["shape"] for x in message.arrays.values())


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([b"t"], "wire format"),
        ([b"\xff", b"{}"], "wire format"),
        ([b"t", b"[" * 100_000], "wire format"),
        ([b"t", b'{"v": 2, "seq": 0, "arrays": []}'], "Upgrade"),
    ],
)
def test_foreign_messages_are_refused(frames, message):
    with pytest.raises(NeurotideError, match=message):
        decode(frames)
