"""The installed command in a Windows Python. `make windows` runs these under Wine."""

import re
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager
from ctypes import c_void_p

import numpy as np
import pytest
import pyxdf
import xarray as xr

import neurotide
from streamer.lsl import liblsl

COMMAND = [sys.executable, "-P", "-m", "neurotide"]
FREE = ("--publish", "tcp://127.0.0.1:*")
PIPES = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    assert sys.platform == "win32" and "site-packages" in neurotide.__file__
    monkeypatch.chdir(tmp_path)


def cli(*arguments):
    done = subprocess.run([*COMMAND, *arguments], text=True, **PIPES)
    assert done.returncode == 0 and "Traceback" not in done.stdout, done.stdout
    return done.stdout


@contextmanager
def started(*arguments):
    with subprocess.Popen([*COMMAND, *arguments], text=True, **PIPES) as child:
        try:
            yield child
        finally:
            child.kill()


def read_until(child, pattern):
    lines = []
    for line in child.stdout:
        lines.append(line)
        if found := re.search(pattern, line):
            return found
    raise AssertionError("".join(lines))


def outlet(kind, values, channels, rate):
    pylsl, name = liblsl.load(), secrets.token_hex(4)
    return name, pylsl.StreamOutlet(pylsl.StreamInfo(name, kind, channels, rate, values, name))


def send(amplifier, count):
    """Samples whose value is their index, at 250 Hz. Gives the first one's stamp."""
    assert amplifier.wait_for_consumers(300)
    origin, index = liblsl.load().local_clock(), np.arange(count)
    amplifier.push_chunk(np.c_[index, index].tolist(), (origin + index / 250).tolist())
    return origin


def stored(path):
    streams = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)[0]
    return {stream["info"]["name"][0]: stream for stream in streams}


def test_analyze():
    cli("simulate", "bands", "--duration", "12", "-o", "sim.fif")
    cli("analyze", "bands", "sim.fif", "-o", "out")
    with xr.open_datatree("out/sim.nc") as results:
        assert results.attrs["complete"] == 1 and results["bands"].sizes["time"] == 600
        assert np.isfinite(results["bands"]["intensity"][-1]).all()


def test_the_headless_demo():
    said = cli("demo", "--headless", "--duration", "2", *FREE)
    assert re.search(r"stopped .* received 500 \| lost 0 .* leading \w+ on", said), said


def test_a_recording_gives_the_numbers_of_its_run():
    (name, amplifier), (events, markers) = (
        outlet("EEG", "float32", 2, 250),
        outlet("Markers", "string", 1, 0),
    )
    files = ("--record", "r.xdf", "-o", "r.nc", "--duration", "10")  # Wine has no Ctrl-Break
    with started("run", "bands", "--stream", name, "--markers", events, *files, *FREE) as run:
        assert markers.wait_for_consumers(300)
        markers.push_sample(["früh"], send(amplifier, 1000) + 2)
        read_until(run, "received 1,000")
        assert run.wait(300) == 0, run.stdout.read()
    streams, again = stored("r.xdf"), neurotide.analyze("r.xdf", "bands")
    assert streams[name]["time_series"][:, 0].tolist() == list(range(1000))
    assert streams[events]["time_series"] == [["früh"]] and "footer" in streams[name]
    with xr.open_datatree("r.nc") as live:
        assert live.attrs["complete"] == 1 and live["bands"].sizes["time"] == 200
        np.testing.assert_array_equal(live["bands"]["intensity"], again["bands"]["intensity"])


def test_a_lost_reader_and_a_kill_leave_both_files():
    name, amplifier = outlet("EEG", "float32", 2, 250)
    with started("run", "bands", "--stream", name, "--record", "r.xdf", "-o", "r.nc", *FREE) as run:
        read_until(run, "Publishing")
        run.stdout.close()
        send(amplifier, 1000)
        while rows("r.nc") < 190:
            assert run.poll() is None
            time.sleep(0.5)
    assert len(stored("r.xdf")[name]["time_stamps"]) == 1000 and rows("r.nc") >= 190


def rows(path):
    try:
        with xr.open_datatree(path, engine="h5netcdf") as results:
            return len(results["bands"]["intensity"].values)
    except (OSError, KeyError, ValueError, RuntimeError):  # not made yet, or being written
        return 0


def test_streams_of_int64_are_read():
    (name, amplifier), (events, codes) = (
        outlet("EEG", "int64", 2, 250),
        outlet("Markers", "int64", 1, 0),
    )
    files = ("--record", "r.xdf", "--duration", "5")
    with started("run", "quality", "--stream", name, "--markers", events, *files, *FREE) as run:
        assert amplifier.wait_for_consumers(300) and codes.wait_for_consumers(300)
        for sender, row in ((amplifier, [1 << 40, 2]), (codes, [1 << 41])):
            values = np.array(row, np.int64)  # pylsl cannot push them here either
            liblsl.load().lib.lib.lsl_push_sample_l(sender.obj, values.ctypes.data_as(c_void_p))
        assert run.wait(300) == 0, run.stdout.read()
    streams = stored("r.xdf")
    assert streams[name]["time_series"].tolist() == [[1 << 40, 2]]
    assert streams[events]["time_series"].tolist() == [[1 << 41]]


def test_keys_admit_their_holder_alone():
    cli("keys", "ours")
    cli("keys", "theirs")
    name, amplifier = outlet("EEG", "float32", 2, 250)
    with started(
        "run", "bands", "--stream", name, "--keys", "ours", "--duration", "20", *FREE
    ) as run:
        address = read_until(run, r"Publishing on (\S+)\.")[1]
        with neurotide.Subscriber(address, "bands", keys="ours", timeout=100) as results:
            send(amplifier, 500)
            assert next(results)["intensity"].sizes["channel"] == 2
        with (
            pytest.raises(TimeoutError),
            neurotide.Subscriber(address, "status", keys="theirs", timeout=3) as results,
        ):
            next(results)
        assert run.wait(300) == 0, run.stdout.read()
