"""A user's modules that are named like ours."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from neurotide._import_path import change_folder
from tests.support import FREE, cli, make_raw

OURS = ("processors", "sim", "sinks", "streamer")


def plant(folder, *names):
    """Modules that leave a file `NAME.ran` when they are run."""
    for name in names:
        (folder / f"{name}.py").write_text("open(__file__[:-2] + 'ran', 'w').close()")


def ran(folder):
    return sorted(path.stem for path in folder.glob("*.ran"))


def script(folder, code):
    (folder / "study.py").write_text(code)
    command = [sys.executable, "study.py"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=100)


def test_the_demo_and_its_window_run_nothing_from_the_current_folder(tmp_path):
    plant(tmp_path, *OURS, "PySide6", "signal")
    done = cli("demo", "--duration", 2, "-o", "demo.nc", *FREE, cwd=tmp_path)
    assert (done.returncode, ran(tmp_path)) == (0, [])
    assert "in the terminal" not in done.stdout + done.stderr
    with xr.open_datatree(tmp_path / "demo.nc") as results:  # a window that died would end the run
        assert results["bands"].sizes["time"] > 75


def test_nor_do_the_workers_of_a_cohort(tmp_path):
    plant(tmp_path, *OURS, "signal", "socket")
    for name in "ab":
        data = np.random.default_rng(0).normal(0, 1e-5, (500, 2))
        make_raw(data, 250).save(tmp_path / f"{name}_raw.fif", verbose="error")
    done = cli(
        "analyze", "quality", "a_raw.fif", "b_raw.fif", "-o", "out", "--jobs", 2, cwd=tmp_path
    )
    assert (done.returncode, ran(tmp_path)) == (0, [])
    assert len(list(tmp_path.glob("out/*.nc"))) == 2


def test_a_worker_that_enters_the_folder_does_not_import_from_it(tmp_path, monkeypatch):
    """A Dask worker that was started with `python -c`, or from a notebook, has "" on its path."""
    plant(tmp_path, "only_the_users")
    monkeypatch.chdir(tmp_path.parent)
    monkeypatch.syspath_prepend("")
    change_folder(tmp_path)
    assert tmp_path.samefile(".")
    with pytest.raises(ModuleNotFoundError):
        import only_the_users  # noqa: F401


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("streamer", ""),
        ("sim", "neurotide.read"),
        ("sim", "neurotide.analyze"),
        ("sinks", "from neurotide import Subscriber"),
        ("processors", "from neurotide.registry import step_class; step_class('bands')"),
    ],
)
def test_a_script_is_told_which_module_hides_ours(tmp_path, name, use):
    plant(tmp_path, name)
    error = script(tmp_path, f"import neurotide\n{use}").stderr.splitlines()[-1]
    assert error.startswith(f"ImportError: {tmp_path.resolve() / name}.py hides neurotide's")
    assert ran(tmp_path) == []


def test_a_script_that_needs_nothing_hidden_is_warned_and_keeps_its_own_package(tmp_path):
    (tmp_path / "sim").mkdir()
    (tmp_path / "sim/__init__.py").write_text("own = 7")
    (tmp_path / "sinks").mkdir()  # a plain folder hides nothing
    done = script(tmp_path, "import sim, neurotide; neurotide.Chunk; print(sim.own)")
    assert (done.returncode, done.stdout.strip()) == (0, "7")
    (warning,) = done.stderr.splitlines()
    assert warning.startswith(f"{tmp_path.resolve() / 'sim'} hides neurotide's own package `sim`")
