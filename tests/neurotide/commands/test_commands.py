"""The commands, each in a process of its own."""

import os
import re
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import neurotide
from sim import scenarios
from tests.support import FREE, assert_same, cli, read_until, started, unique

PIPELINE = """
[[step]]
use = "filter"
highpass = 1.0
[[step]]
use = "reference"
[[step]]
use = "bands"
"""
posix = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("sim") / "sim.fif"
    assert cli("simulate", "bands", "--seed", 2, "--duration", 12, "-o", path).returncode == 0
    return path


def assert_live_equals_offline(live, offline):
    origin = live["bands"]["time"].values[0]
    for name in ("bands", "markers"):
        ours, theirs = live[name].to_dataset(), offline[name].to_dataset()
        np.testing.assert_allclose(ours["time"] - origin, theirs["time"], atol=1e-3)
        assert_same(ours.drop_vars("time"), theirs.drop_vars("time"))


def test_a_real_file_over_lsl_gives_the_numbers_of_analyze(data, tmp_path):
    file, pipeline = data / "eegmmidb/S001R03.edf", tmp_path / "p.toml"
    pipeline.write_text(PIPELINE)
    done = cli("run", pipeline, "--file", file, "--speed", 60, "-o", tmp_path / "live.nc", *FREE)
    assert done.returncode == 0 and "received 20,000 | lost 0 | gaps 0" in done.stdout
    with xr.open_datatree(tmp_path / "live.nc") as live:
        assert_live_equals_offline(live, neurotide.analyze(file, pipeline))


@posix
def test_replay_streams_run_and_a_subscriber_work_together_and_stop_on_ctrl_c(simulated, tmp_path):
    name, output = unique("it's [red]"), tmp_path / "live.nc"
    with started("replay", simulated, "--name", name, "--speed", 4, "--loop", "--wait") as replay:
        read_until(replay, "Sending")
        assert re.search(f"{re.escape(name)} +EEG +32 +250 Hz", cli("streams").stdout)
        options = ("--stream", name, "--markers", f"{name}-markers", "-o", output, *FREE)
        with started("run", "bands", *options) as run:
            address = read_until(run, r"Publishing on (\S+)\.")[1]
            with neurotide.Subscriber(address, "bands", timeout=60) as live:
                results = [next(live) for _ in range(20)]
                run.send_signal(signal.SIGINT)
                results += list(live)
            assert run.wait(20) == 0 and "stopped" in run.stdout.read()
        replay.send_signal(signal.SIGINT)
        assert replay.wait(20) == 0
    heard = xr.concat(results, "time")["intensity"]
    offline = neurotide.analyze(simulated, "bands")["bands"]["intensity"]
    np.testing.assert_array_equal(heard[:600], offline[: len(heard)])
    with xr.open_datatree(output) as stored:
        assert stored.attrs["complete"] == 1
        assert (
            stored["status"]["lag"].dims == ("time", "step") and stored["status"]["received"][0] > 0
        )
        xr.testing.assert_equal(stored["bands"]["intensity"], heard)


@posix
def test_ctrl_c_ends_the_search_for_a_stream():
    with started("run", "bands", "--stream", unique(), "--timeout", 100, *FREE) as run:
        read_until(run, "Publishing")
        run.send_signal(signal.SIGINT)
        assert run.wait(20) == 130 and "Traceback" not in run.stdout.read()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_the_demo_uses_the_terminal_and_says_why():
    bare = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and k != "QT_QPA_PLATFORM"}
    done = cli("demo", "--duration", 1.2, *FREE, env=bare)
    assert done.returncode == 0 and "there is no display" in done.stderr
    assert re.search(r"stopped .* received 300 \| lost 0 .* leading \w+ on", done.stdout)


def test_analyze_writes_each_file_and_goes_on_past_a_bad_one(simulated, tmp_path):
    (bad := tmp_path / "bad.edf").write_text("junk")
    done = cli("analyze", "bands", bad, simulated, "-o", tmp_path / "out")
    assert done.returncode == 1 and "bad.edf cannot be read" in done.stderr
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"sim.nc", "summary.csv"}
    with xr.open_datatree(tmp_path / "out/sim.nc") as stored:
        expected = neurotide.analyze(scenarios.make("bands", 2).raw(12), "bands")
        assert_same(stored["bands"], expected["bands"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "bands"], "Give one source"),
        (["run", "bandz", "--stream", "x"], "Did you mean 'bands'"),
        (
            ["run", "bands", "--stream", "absent", "--timeout", "0.1", *FREE],
            "'absent' was not found",
        ),
        (["run", "bands", "--stream", "x", "--publish", "PORT"], "the port is in use"),
        (["run", "bands", "--stream", "x", "--duration", "-1"], "above zero"),
        (["replay", "absent.edf"], "There is no file absent.edf"),
        (["analyze", "bands", "absent.edf", "-o", "out"], "There is no file absent.edf"),
        (["simulate", "bands", "-o", "x.edf"], "saved as FIF"),
        (["demo", "bnds"], "Did you mean 'bands'"),
        (["view", "nowhere"], "not an address"),
    ],
    ids=lambda value: "-".join(value[:4]) if isinstance(value, list) else "",
)
def test_bad_input_gets_a_message_and_a_failing_exit(arguments, message):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cli(*(taken.getsockname()[1] if a == "PORT" else a for a in arguments))
    assert done.returncode == 1 and message in done.stderr


def test_doctor_reports_each_part():
    done = cli("doctor")
    assert done.returncode == 0
    assert all(
        part in done.stdout for part in ("finds a test stream", "numpy", "a window can open")
    )


def test_the_command_starts_without_heavy_imports():
    probe = (
        "import sys, neurotide.cli; print({'numpy', 'mne', 'zmq', 'PySide6'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "set()"


LAB_STEP = """
from dataclasses import dataclass
from neurotide import Schema, Step

@dataclass(kw_only=True)
class Faulty(Step):
    use = "faulty"

    def setup(self, context):
        return Schema({})

    def process(self, chunk):
        if chunk.stop > 500:
            raise RuntimeError("out of range")
"""


def test_a_step_that_raises_stops_alone_and_the_exit_status_shows_it(simulated, tmp_path):
    (tmp_path / "lab.py").write_text(LAB_STEP)
    (about := tmp_path / "lab-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[neurotide.steps]\nfaulty = lab:Faulty\n")
    (pipeline := tmp_path / "p.toml").write_text('[[step]]\nuse="faulty"\n[[step]]\nuse="bands"\n')
    path = os.pathsep.join([str(tmp_path), *sys.path])
    live = ("--speed", 30, "--record", tmp_path / "r.xdf", "-o", tmp_path / "live.nc", *FREE)
    for arguments, results in [
        (("run", pipeline, "--file", simulated, *live), "live.nc"),
        (("analyze", pipeline, tmp_path / "r.xdf", "-o", tmp_path), "r.nc"),
    ]:
        done = cli(*arguments, env=os.environ | {"PYTHONPATH": path})
        assert done.returncode == 1 and done.stderr.count("'faulty' failed and is stopped") == 1
        with xr.open_datatree(tmp_path / results) as stored:
            assert stored["bands"].sizes["time"] == 600
            assert stored.attrs["complete"] == 0 and "out of range" in stored.attrs["failures"]
