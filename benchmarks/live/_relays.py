"""Programs to time, each run as `python -m benchmarks.live._relays KIND STREAM ADDRESS`."""

import json
import sys
import threading
import time

import zmq


def publish(socket, data, stamps):
    socket.send_multipart([b"filter", json.dumps({"stamp": stamps[-1]}).encode(), data])


def bare(name, socket):
    """Pull and send, with no filter, clock or accounting: the floor for any Python program."""
    import pylsl

    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0])
    while True:
        data, stamps = inlet.pull_chunk(1.0, 256, min_samples=1, as_numpy=True)
        if len(stamps):
            publish(socket, data, stamps)


def mne_lsl(name, socket):
    """Its own band-pass and callback, at its default polling, with a 2 s buffer."""
    from mne_lsl.stream import StreamLSL

    def callback(data, stamps, info):
        publish(socket, data.copy(), stamps)
        return data, stamps

    stream = StreamLSL(2.0, name=name).connect()
    stream.filter(1.0, 40.0).add_callback(callback)
    threading.Event().wait()


def busy(name, address):
    """`bands` and a recording, beside a user's heavy step that takes 90% of a core in Python."""
    import neurotide
    from benchmarks._common import SCRATCH

    class Loop(neurotide.Step):
        heavy = True

        def setup(self, context):
            self.rate = context.description.rate
            return neurotide.Schema({})

        def process(self, chunk):
            end = time.perf_counter() + 0.9 * len(chunk) / self.rate
            while time.perf_counter() < end:
                sum(number * number for number in range(100))

    steps, path = [{"use": "bands", "flatten": True}, Loop()], SCRATCH / "busy.xdf"
    with neurotide.start(steps, name, publish=address, record=path) as run:
        while not run.status.get("received"):
            time.sleep(0.1)
        path.unlink()  # since this process is killed
        threading.Event().wait()


if __name__ == "__main__":
    kind, stream_name, address = sys.argv[1:]
    if kind == "busy":
        busy(stream_name, address)
    publisher = zmq.Context().socket(zmq.PUB)
    publisher.bind(address)
    {"bare": bare, "mne-lsl": mne_lsl}[kind](stream_name, publisher)
