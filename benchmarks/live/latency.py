"""From an outlet's push to a ZeroMQ subscriber, for 306 channels at 1 kHz in 10 ms chunks."""

import contextlib
import itertools
import json
import secrets
import socket
import subprocess
import sys
import time
from functools import partial

import numpy as np
import psutil
import pylsl
import zmq

from benchmarks._common import SCRATCH, in_turns, spread, table

CHANNELS, RATE, CHUNK = 306, 1000, 10
WARM_UP, SECONDS = 1.0, 5.0
DATA = np.random.default_rng(0).standard_normal((CHUNK, CHANNELS), dtype=np.float32)
PIPELINE = '[[step]]\nuse = "filter"\nhighpass = 1.0\nlowpass = 40.0\npublish = true\n'


class Contender:
    """A program in a process of its own, between our outlet and our subscriber."""

    def __init__(self, kind, stack):
        self.kind, self.latencies, self.heard = kind, [], False
        name = f"latency-{secrets.token_hex(4)}"
        info = pylsl.StreamInfo(name, "EEG", CHANNELS, RATE, "float32", name)
        info.set_channel_labels([f"E{i}" for i in range(CHANNELS)])
        info.set_channel_types("eeg")
        info.set_channel_units("microvolts")
        self.outlet = pylsl.StreamOutlet(info)
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
        command = ["benchmarks.live._relays", kind, name, address]
        if kind == "neurotide":
            (path := SCRATCH / "band-pass.toml").write_text(PIPELINE)
            command = ["neurotide", "run", str(path), "--stream", name, "--publish", address]
        self.process = psutil.Popen([sys.executable, "-m", *command], stdout=subprocess.DEVNULL)
        stack.callback(self.process.wait)
        stack.callback(self.process.kill)
        self.subscriber = stack.enter_context(zmq.Context.instance().socket(zmq.SUB))
        self.subscriber.subscribe(b"filter")
        self.subscriber.connect(address)

    def cpu(self):
        return sum(self.process.cpu_times()[:2])

    def exchange(self, stamps, counting):
        """Push a chunk when it is due, and time the message that holds its last sample."""
        time.sleep(max(0.0, stamps[-1] - pylsl.local_clock()))
        pushed = pylsl.local_clock()
        self.outlet.push_chunk(DATA, stamps)
        while self.subscriber.poll(2000 if counting else 4):
            frames = self.subscriber.recv_multipart()
            arrived, self.heard = pylsl.local_clock(), True
            if json.loads(frames[1])["stamp"] > stamps[-1] - 0.5 / RATE:
                self.latencies += [arrived - pushed] * counting
                return
        if counting:
            sys.exit(f"{self.kind} lost a chunk")


def beside_bare(kind):
    """Latencies in ms and the share of a core, of the bare relay and of `kind`.

    The two take turns, 5 ms apart, so that whatever else the machine does hits both alike.
    """
    with contextlib.ExitStack() as stack:
        pair = [Contender("bare", stack), Contender(kind, stack)]
        if not all(one.outlet.wait_for_consumers(60) for one in pair):
            sys.exit(f"{kind} did not connect")
        origin, chunks = pylsl.local_clock(), itertools.count()

        def run(seconds, counting):
            for chunk in itertools.islice(chunks, round(seconds * RATE / CHUNK)):
                for turn, one in enumerate(pair):
                    samples = np.arange(CHUNK) + (chunk + turn / 2) * CHUNK
                    one.exchange((origin + samples / RATE).tolist(), counting)

        while not all(one.heard for one in pair):
            run(0.5, counting=False)
        run(WARM_UP, counting=False)
        before = [one.cpu() for one in pair]
        run(SECONDS, counting=True)
        return [
            (1e3 * np.array(one.latencies), (one.cpu() - cpu) / SECONDS)
            for one, cpu in zip(pair, before, strict=True)
        ]


def figures(kind):
    """(program, figure) of the bare relay and of `kind`: median, p99, and % of a core."""
    return [
        [*np.percentile(latencies, [50, 99]), 100 * cpu] for latencies, cpu in beside_bare(kind)
    ]


def main():
    runs = in_turns({kind: partial(figures, kind) for kind in ("neurotide", "mne-lsl")})
    rows = []
    for kind, rounds in runs.items():
        bare, own = np.transpose(rounds, (1, 2, 0))
        for label, (median, tail, cpu) in ((f"bare relay, beside {kind}", bare), (kind, own)):
            rows.append([label, *map(spread, (median, median / bare[0], tail)), spread(cpu, 1)])
    header = ["program", "median, ms", "against bare", "p99, ms", "% of a core"]
    table(f"Push to subscriber, {SECONDS:g} s a round", header, rows)


if __name__ == "__main__":
    main()
