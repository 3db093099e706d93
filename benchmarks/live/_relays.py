"""The peers of `latency`, each run as `python -m benchmarks.live._relays KIND STREAM ADDRESS`."""

import json
import sys
import threading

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


if __name__ == "__main__":
    kind, stream_name, address = sys.argv[1:]
    publisher = zmq.Context().socket(zmq.PUB)
    publisher.bind(address)
    {"bare": bare, "mne-lsl": mne_lsl}[kind](stream_name, publisher)
