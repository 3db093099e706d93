"""All five methods live on 306 MEG channels at 1 kHz, with a recording, beside `bands` alone.

`python -m benchmarks.live.together SECONDS` changes the length of the run from five minutes.
"""

import contextlib
import json
import secrets
import subprocess
import sys
import time

import numpy as np
import psutil
import pylsl
import zmq

from benchmarks._common import SCRATCH, table
from sim import scenarios
from sim.scenarios._parts import foci
from streamer.channels.declaration import declare

RATE, CHUNK, LOOP = 1000, 20, 60
ALONE = '[[step]]\nuse = "bands"\nflatten = true\n'
TOGETHER = """step = [
    {{ use = "bands", flatten = true }},
    {{ use = "spikes" }},
    {{ use = "dipoles" }},
    {{ use = "waves" }},
    {{ use = "filter", highpass = 1.0 }},
    {{ use = "tomography", model = "patches" }},
    {{ use = "emsica", components = 40, calibration = 30.0 }},
    {{ use = "pick", channels = {channels} }},
    {{ use = "resample", rate = 500 }},
    {{ use = "fns" }},
]"""
TOPICS = ("bands", "waves", "tomography", "emsica", "fns")


def run(pipeline, description, data, seconds, topics=TOPICS, flags=()):
    """Each topic's latencies from the push and its rows, the reports, the peak memory, and the
    share of a core that the second half took."""
    name = f"together-{secrets.token_hex(4)}"
    info = pylsl.StreamInfo(name, "MEG", len(description), RATE, "float32", name)
    declare(info, description)
    outlet = pylsl.StreamOutlet(info, max_buffered=30)
    (path := SCRATCH / f"{name}.toml").write_text(pipeline)
    command = [sys.executable, "-m", "neurotide", "run", path, "--stream", name]
    command += ["--record", path.with_suffix(".xdf"), "--publish", "tcp://127.0.0.1:*", *flags]
    with contextlib.ExitStack() as stack:
        child = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(child.kill)
        socket = stack.enter_context(zmq.Context.instance().socket(zmq.SUB))
        for topic in (*topics, "status"):
            socket.subscribe(topic)
        socket.connect(child.stdout.readline().split()[2].rstrip("."))
        if not outlet.wait_for_consumers(300):
            sys.exit("neurotide did not connect")
        return exchange(outlet, socket, data, seconds, psutil.Process(child.pid), topics)


def exchange(outlet, socket, data, seconds, process, topics):
    origin, pushed, reports, memory = pylsl.local_clock(), [], [], 0
    latencies, rows = {topic: [] for topic in topics}, dict.fromkeys(topics, 0)
    spent = []
    for at in range(0, (seconds + 3) * RATE, CHUNK):
        stamps = origin + np.arange(at, at + CHUNK) / RATE
        while socket.poll(max(0, int(1e3 * (stamps[-1] - pylsl.local_clock())))):
            topic, header, *_ = socket.recv_multipart(copy=False)
            arrived, topic, header = (
                pylsl.local_clock(),
                topic.bytes.decode(),
                json.loads(header.bytes),
            )
            if topic == "status":
                reports += [header] * (header["received"] > 0 and at < seconds * RATE)
                last, memory = header, max(memory, process.memory_info().rss)
            elif count := header["arrays"][0]["shape"][0]:
                chunk = min(round((header["stamp"] - origin) * RATE) // CHUNK, len(pushed) - 1)
                latencies[topic].append(1e3 * (arrived - pushed[chunk]))
                rows[topic] += count
        time.sleep(max(0.0, stamps[-1] - pylsl.local_clock()))
        if at in (seconds * RATE // 2, seconds * RATE):
            spent.append(sum(process.cpu_times()[:2]))
        if at < seconds * RATE:
            pushed.append(pylsl.local_clock())
            outlet.push_chunk(data[at % len(data) :][:CHUNK], stamps.tolist())
    return latencies, rows, [*reports, last], memory / 1e6, 2 * np.diff(spent)[0] / seconds


def main(seconds=300):
    foci.APART = (5.0, 5.0)
    scenario = scenarios.make("spikes-meg", 0)
    description = scenario.description("meg")
    data = scenario.raw(LOOP).get_data().T.astype(np.float32, order="C")
    channels = json.dumps([description.labels[i] for i in description.select("mag")[:61]])
    alone = run(ALONE, description, data, min(seconds, 120))[0]["bands"]
    latencies, rows, reports, memory, _ = run(
        TOGETHER.format(channels=channels), description, data, seconds
    )

    def lag(name, part):
        return f"{np.median([report['steps'][name]['lag'] for report in part]):.2f}"

    fifth, last = len(reports) // 5, reports[-1]
    table(
        f"Sent {seconds * RATE:,}, received {last['received']:,}, lost {last['lost']}, "
        f"skipped {last['overrun'] + sum(step['overrun'] for step in last['steps'].values())}, "
        f"peak memory {memory:.0f} MB",
        [
            "step",
            "rows",
            "median latency, ms",
            "p99, ms",
            "lag in the second fifth, s",
            "in the last, s",
        ],
        [["bands, alone", "", *(f"{v:.1f}" for v in np.percentile(alone, [50, 99])), "", ""]]
        + [
            [
                name,
                f"{rows[name]:,}",
                *(f"{v:.1f}" for v in np.percentile(latencies[name] or np.nan, [50, 99])),
                lag(name, reports[fifth : 2 * fifth]),
                lag(name, reports[-fifth:]),
            ]
            for name in TOPICS
        ],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
