"""Sending a signal in real time to a program in another process, and timing what it publishes."""

import contextlib
import json
import secrets
import socket
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np
import psutil
import pylsl
import zmq

from benchmarks._common import SCRATCH
from streamer.channels.declaration import declare

RATE, CHUNK = 1000, 20
_AFTER = 3  # seconds for the last results


class Outcome(NamedTuple):
    """Each topic's latencies in ms from the push, and its rows; the reports; and of all the
    program's processes, the peak memory in MB and the share of a core in the second half."""

    latencies: dict
    rows: dict
    reports: list
    memory: float
    load: float

    @property
    def losses(self):
        last = self.reports[-1]
        skipped = last["overrun"] + sum(step["overrun"] for step in last["steps"].values())
        return last["lost"] + skipped


def run(pipeline, description, data, seconds, topics, flags=()):
    """`pipeline` is the text of a file, or the name of one of the `_relays`."""
    name = f"together-{secrets.token_hex(4)}"
    info = pylsl.StreamInfo(name, "MEG", len(description), RATE, "float32", name)
    declare(info, description)
    outlet, path = pylsl.StreamOutlet(info, max_buffered=30), SCRATCH / f"{name}.toml"
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    command = ["benchmarks.live._relays", pipeline, name, address]
    if "use" in pipeline:
        path.write_text(pipeline)
        command = ["neurotide", "run", path, "--stream", name, "--publish", address, *flags]
        command += ["--record", path.with_suffix(".xdf")]
    with contextlib.ExitStack() as stack:
        stack.callback(path.with_suffix(".xdf").unlink, missing_ok=True)
        child = psutil.Popen([sys.executable, "-m", *command], stdout=subprocess.DEVNULL)
        stack.callback(child.wait)
        stack.callback(child.kill)
        subscriber = stack.enter_context(zmq.Context.instance().socket(zmq.SUB))
        for topic in (*topics, "status"):
            subscriber.subscribe(topic)
        subscriber.connect(address)
        if not outlet.wait_for_consumers(120):
            sys.exit("The program did not connect.")
        while pipeline != "bare" and not _is_ready(subscriber):
            pass
        return _exchange(outlet, subscriber, data, seconds, [child, *child.children()], topics)


def _is_ready(subscriber):
    if not subscriber.poll(30_000):
        sys.exit("The program has fallen silent.")
    steps = json.loads(subscriber.recv_multipart()[1]).get("steps")
    return steps and not any(step["preparing"] for step in steps.values())


def _exchange(outlet, subscriber, data, seconds, processes, topics):
    origin, pushed, reports, memory = pylsl.local_clock(), [], [], 0
    latencies, rows, spent = {topic: [] for topic in topics}, dict.fromkeys(topics, 0), []
    for at in range(0, (seconds + _AFTER) * RATE, CHUNK):
        stamps = origin + np.arange(at, at + CHUNK) / RATE
        while subscriber.poll(max(0, int(1e3 * (stamps[-1] - pylsl.local_clock())))):
            topic, header, *_ = subscriber.recv_multipart(copy=False)
            arrived, topic, header = pylsl.local_clock(), topic.bytes.decode(), header.bytes
            if topic == "status":
                reports.append(header)
            elif count := (header := json.loads(header)).get("arrays", [{"shape": [1]}])[0][
                "shape"
            ][0]:
                chunk = min(round((header["stamp"] - origin) * RATE) // CHUNK, len(pushed) - 1)
                latencies[topic].append(1e3 * (arrived - pushed[chunk]))
                rows[topic] += count
        if at % RATE == 0:
            memory = max(memory, sum(process.memory_info().rss for process in processes))
        if at in (seconds * RATE // 2, seconds * RATE):
            spent.append(sum(sum(process.cpu_times()[:2]) for process in processes))
        time.sleep(max(0.0, stamps[-1] - pylsl.local_clock()))
        if at < seconds * RATE:
            pushed.append(pylsl.local_clock())
            outlet.push_chunk(data[at % len(data) :][:CHUNK], stamps.tolist())
    load = 2 * np.diff(spent)[0] / seconds
    return Outcome(latencies, rows, [*map(json.loads, reports)], memory / 1e6, load)
