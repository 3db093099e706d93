"""What tests of several packages share."""

import itertools
import re
import secrets
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import mne
import numpy as np
import xarray as xr
from hypothesis import strategies as st

from neurotide.pipeline import load
from sim.info import describe
from sinks.results.dataset import Collector
from streamer.chunk import Chunk, Gap
from streamer.engine.core import Engine
from streamer.engine.live import Live

# Chunk sizes to cycle through: empty ones, single samples, and some longer than a second.
chunkings = st.lists(st.sampled_from([0, 0, 1, 2, 3, 7, 20, 61, 250, 1300]), min_size=1).filter(
    lambda sizes: sum(sizes) >= 3 * len(sizes)
)


def make_raw(data, rate, names=None, types="eeg"):
    """A recording from (sample, channel) in SI units."""
    data = np.asarray(data, dtype=float).reshape(len(data), -1)
    names = names or [f"E{i + 1}" for i in range(data.shape[1])]
    return mne.io.RawArray(data.T, mne.create_info(names, rate, types), verbose="error")


def feed(raw, pipeline, sizes=(100,), gap=None):
    """`analyze` with chunks of these sizes in turn, and maybe without the samples (start, stop)."""
    data, collector = np.ascontiguousarray(raw.get_data().T), Collector()
    engine = Engine(load(pipeline), describe(raw.info, "test"), [collector])
    sizes = itertools.cycle(sizes)
    for at, stop in [(0, len(data))] if gap is None else [(0, gap[0]), (gap[1], len(data))]:
        if at:
            engine.feed(Gap(gap[0], gap[1] - gap[0], "test"))
        while at < stop:
            chunk = Chunk(data[at : min(stop, at + next(sizes))], at)
            engine.feed(chunk)
            at = chunk.stop
    engine.finish()
    return collector.tree


def assert_same(ours, theirs, rtol=1e-9):
    """Two groups agree, to `rtol` of each variable's largest value."""
    ours, theirs = (g.to_dataset() if isinstance(g, xr.DataTree) else g for g in (ours, theirs))
    assert set(ours.variables) == set(theirs.variables)
    for name, expected in theirs.variables.items():
        if expected.dtype.kind == "f":
            scale = np.abs(expected.values[np.isfinite(expected.values)]).max(initial=0)
            xr.testing.assert_allclose(ours.variables[name], expected, rtol=0, atol=rtol * scale)
        else:
            xr.testing.assert_equal(ours.variables[name], expected)


def wait_until(condition, seconds=30):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return value


def unique(stem="test"):
    """A stream name that no other test has."""
    return f"{stem}-{secrets.token_hex(4)}"


@contextmanager
def running(pipeline, stream, sinks, timeout=10.0, **options):
    """A live pipeline in a thread, taking samples. What it raises is raised at the end."""
    live, raised = Live(load(pipeline), stream, sinks, **options), []

    def run():
        try:
            live.run(timeout=timeout)
        except BaseException as error:
            raised.append(error)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        wait_until(lambda: live.running.is_set() or raised, 90)
        if not raised:
            yield live
    finally:
        live.stop.set()
        thread.join()
    if raised:
        raise raised[0]


COMMAND = [sys.executable, "-m", "neurotide"]
FREE = ("--publish", "tcp://127.0.0.1:*")


def cli(*arguments, **options):
    """Run the command to its end. It must never show a traceback."""
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100, **options)
    assert "Traceback" not in done.stdout + done.stderr, done.stderr
    assert "not foreseen" not in done.stderr, done.stderr
    return done


@contextmanager
def started(*arguments):
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as child:
        try:
            yield child
        finally:
            child.kill()


def read_until(child, pattern):
    for line in child.stdout:
        if found := re.search(pattern, line):
            return found
    raise AssertionError(f"the command ended without printing {pattern}")
