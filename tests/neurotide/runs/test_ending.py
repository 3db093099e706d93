"""A run whose terminal, reader or disk goes away."""

import errno
import io
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import numba
import pytest
import pyxdf
import xarray as xr

from neurotide.runs.ending import steady_output, stop_on_interrupt
from streamer import kernels
from tests.outlets import Amplifier
from tests.support import COMMAND, FREE, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's terminals")


@contextmanager
def recording(folder, **options):
    """A run that has stored 500 samples in both of its files."""
    amplifier = Amplifier()
    (folder / "p.toml").write_text('[[step]]\nuse = "pick"\npublish = true\n')
    command = ["run", "p.toml", "--stream", amplifier.name, "--record", "r.xdf", "-o", "r.nc"]
    with subprocess.Popen([*COMMAND, *command, *FREE], cwd=folder, **options) as run:
        try:
            assert amplifier.outlet.wait_for_consumers(60)
            amplifier.push(range(500))
            wait_until(lambda: held(folder)[:2] == (500, 500), 60)
            yield run, amplifier
        finally:
            run.kill()


def held(folder):
    """Samples, rows of results, and whether each file was ended in good order."""
    try:
        (stream, *_), _ = pyxdf.load_xdf(folder / "r.xdf")
        # From a copy: HDF5 would remember a file that it failed to open while that was written.
        with xr.open_datatree(
            io.BytesIO((folder / "r.nc").read_bytes()), engine="h5netcdf"
        ) as tree:
            rows, complete = len(tree["pick"]["data"].values), tree.attrs["complete"] == 1
    except Exception:  # not made yet
        return None, None, None, None
    return len(stream["time_stamps"]), rows, "footer" in stream, complete


def test_a_closed_terminal_ends_both_files_in_good_order(tmp_path):
    import fcntl
    import termios

    def as_a_shell_does():
        # A run within this process leaves hangups ignored, which the child would take for `nohup`.
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)

    window, terminal = os.openpty()
    options = dict.fromkeys(["stdin", "stdout", "stderr"], terminal) | {
        "start_new_session": True,
        "preexec_fn": as_a_shell_does,
    }
    with recording(tmp_path, **options) as (run, _):
        os.close(terminal)
        os.close(window)
        run.send_signal(signal.SIGHUP)  # the shell passes it on too
        assert run.wait(30) == 0
    assert held(tmp_path) == (500, 500, True, True)


def test_the_run_outlives_the_reader_of_its_output_and_a_kill_leaves_both_files(tmp_path):
    with recording(tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as (run, amplifier):
        run.stdout.close()
        amplifier.push(range(750, 1500))  # the gap is warned of
        wait_until(lambda: held(tmp_path)[:2] == (1250, 1250))
        assert run.poll() is None
    assert held(tmp_path) == (1250, 1250, False, False)


def test_a_disk_that_fills_under_both_files_is_reported_once_for_each(tmp_path):
    import resource

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with recording(tmp_path, **pipes) as (run, amplifier):
        resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (1000, 1000))
        amplifier.push(range(500, 5000))
        said = [next(line for line in run.stderr if "too large" in line) for _ in range(2)]
        amplifier.push(range(5000, 6000))
        next(line for line in run.stdout if "received 6,000" in line)
        run.terminate()
        assert run.wait(30) == 1
        rest = run.stderr.read()
    assert {"r.xdf" in line for line in said} == {True, False}
    assert "too large" not in rest and "Traceback" not in rest and "r.nc is incomplete" in rest
    assert held(tmp_path) == (500, 500, False, False)


def test_a_full_disk_does_not_keep_code_from_compiling(monkeypatch):
    def full(*_):
        tried.append(True)
        raise OSError(errno.ENOSPC, "No space left on device")

    def twice(value):
        return 2 * value

    tried = []
    monkeypatch.setattr(kernels, "_save", full)
    assert numba.njit(cache=True)(twice)(2) == 4 and tried


def test_printing_does_not_wait_for_a_reader_that_does_not_read(monkeypatch):
    reader, writer = os.pipe()
    with open(writer, "w") as pipe, open(reader) as other_end:  # noqa: PTH123
        monkeypatch.setattr(sys, "stdout", pipe)
        with steady_output():
            for line in range(200):  # several times what a pipe holds
                print(f"{line:2000}", flush=True)
            assert [int(other_end.readline()) for _ in range(200)] == list(range(200))


@pytest.mark.parametrize("inherited", [signal.SIG_DFL, signal.SIG_IGN])
def test_hangups_never_interrupt_and_nohup_is_kept(inherited):
    before, stop = signal.signal(signal.SIGHUP, inherited), threading.Event()
    try:
        with stop_on_interrupt(stop, lambda: True):
            signal.raise_signal(signal.SIGHUP)
            signal.raise_signal(signal.SIGHUP)
            assert stop.wait(10) if inherited == signal.SIG_DFL else not stop.wait(0.05)
            signal.raise_signal(signal.SIGTERM)
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGHUP, before)
