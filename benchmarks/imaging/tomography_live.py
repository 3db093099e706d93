"""`bands` alone, and beside 1 mm tomography of 10 s each second: 306 MEG channels at 1 kHz."""

import json
import secrets
import socket
import subprocess
import sys
import time

import numpy as np
import pylsl
import zmq

from benchmarks._common import SCRATCH, table
from benchmarks.imaging._tomography import brain_noise

RATE, CHUNK = 1000, 20
WINDOW, SECONDS = 10, 12
BANDS = '[[step]]\nuse = "bands"\n'
BOTH = BANDS + '[[step]]\nuse = "tomography"\n'


def outlet_for(raw, name):
    info = pylsl.StreamInfo(name, "MEG", len(raw.ch_names), RATE, "float32", name)
    info.set_channel_labels(raw.ch_names)
    info.set_channel_types(raw.get_channel_types())
    info.set_channel_units(["T" if kind == "mag" else "T/m" for kind in raw.get_channel_types()])
    return pylsl.StreamOutlet(info)


def exchange(outlet, subscriber, data, lead):
    """For each topic, when each message came, and how long after its newest sample was pushed."""
    origin, pushed, heard = pylsl.local_clock(), [], {b"bands": [], b"tomography": []}
    for at in range(0, len(data), CHUNK):
        stamps = origin + np.arange(at, at + CHUNK) / RATE
        while subscriber.poll(max(0, int(1e3 * (stamps[-1] - pylsl.local_clock())))):
            topic, header, *_ = subscriber.recv_multipart(copy=False)
            arrived, header = pylsl.local_clock(), json.loads(header.bytes)
            sample = round((header["stamp"] - origin) * RATE)
            if sample >= lead * RATE - 1:
                sent = pushed[min(sample // CHUNK, len(pushed) - 1)]
                heard[topic.bytes].append((arrived, arrived - sent))
        time.sleep(max(0.0, stamps[-1] - pylsl.local_clock()))
        pushed.append(pylsl.local_clock())
        outlet.push_chunk(data[at : at + CHUNK], stamps.tolist())
    return [np.array(times).reshape(-1, 2).T for times in heard.values()]


def run(raw, pipeline, lead):
    """`lead` seconds pass before the count begins."""
    name, path = f"tomography-{secrets.token_hex(4)}", SCRATCH / "pipeline.toml"
    path.write_text(pipeline)
    outlet = outlet_for(raw, name)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    command = [sys.executable, "-m", "neurotide", "run", path, "--stream", name]
    command += ["--publish", address, "--sensors", SCRATCH / "sensors_raw.fif"]
    data = raw.get_data(stop=(lead + SECONDS) * RATE).T.astype(np.float32, order="C")
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
        subprocess.Popen(command, stdout=subprocess.DEVNULL) as process,
    ):
        try:
            subscriber.subscribe(b"bands")
            subscriber.subscribe(b"tomography")
            subscriber.connect(address)
            if not outlet.wait_for_consumers(120):
                sys.exit("neurotide did not connect")
            return exchange(outlet, subscriber, data, lead)
        finally:
            process.kill()


def main():
    raw = brain_noise(WINDOW + SECONDS)
    raw.save(SCRATCH / "sensors_raw.fif", tmax=0.1, verbose="error")
    (alone, _), (beside, tomograms) = run(raw, BANDS, 1), run(raw, BOTH, WINDOW)
    results = {"`bands` alone": alone, "`bands` beside it": beside, "`tomography`": tomograms}
    rows = [
        [
            name,
            len(arrivals),
            f"{1e3 * np.median(np.diff(arrivals)):.0f}",
            *(f"{1e3 * value:.1f}" for value in np.percentile(delays, [50, 99])),
        ]
        for name, (arrivals, delays) in results.items()
    ]
    header = ["step", "messages", "every, ms", "latency: median, ms", "p99, ms"]
    table(f"Live, for {SECONDS} s", header, rows)


if __name__ == "__main__":
    main()
