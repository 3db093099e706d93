import csv
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from subprocess import DEVNULL, Popen

import psutil
import pytest
import xarray as xr

import neurotide
from neurotide.cohort import inputs, job
from sim import files, scenarios
from streamer.channels.corrections import Corrections
from streamer.errors import log
from tests.support import cli, read_until, started, wait_until

NAMES = ["=sum", "a_rest", "b_rest", "other"]


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def test_a_bids_tree_gives_its_recordings_and_nothing_else(tmp_path):
    wanted = [
        "sub-01/eeg/sub-01_task-rest_eeg.vhdr",
        "sub-02/ses-1/meg/sub-02_task-rest_split-01_meg.fif",
        "sub-03/meg/sub-03_task-rest_meg.ds",
    ]
    touch(
        tmp_path, *wanted[:2], f"{wanted[2]}/inner.meg4", "dataset_description.json",
        "participants.tsv", "sub-01/eeg/sub-01_task-rest_eeg.eeg",
        "sub-02/ses-1/meg/sub-02_task-rest_split-02_meg.fif",
        "sub-02/ses-1/meg/sub-02_acq-crosstalk_meg.fif", "derivatives/sub-01/sub-01_eeg.edf",
    )  # fmt: skip
    assert inputs.find([tmp_path, tmp_path / wanted[0]]) == [tmp_path / name for name in wanted]


def test_no_two_inputs_share_an_output():
    files = ["a/rest.edf", "b/rest.edf", "b/REST.bdf", "a_rest_edf.fif", "x/solo.fif.gz"]
    names = inputs.name_outputs([Path(name) for name in files])
    assert names == ["a_rest_edf", "b_rest_edf", "b_REST_bdf", "a_rest_edf-2", "solo"]


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Four recordings, two of one name, and a bad file; and their results from one process."""
    root = tmp_path_factory.mktemp("cohort")
    touch(root, "in/a/bad.edf", "in/b/notes.txt", "in/b/noise-cov.fif")
    for seed, name in enumerate(["=sum", "a/rest", "b/rest", "other"]):
        scenarios.make("bands", seed).raw(20).save(root / f"in/{name}.fif", verbose="error")
    done = cli("analyze", "bands", root / "in", "-o", root / "one")
    assert done.returncode == 1 and "1 of 5 recordings failed" in done.stderr
    return root


def test_threads_of_one_worker_keep_their_files_warnings_apart(cohort, tmp_path, monkeypatch):
    together, open_file, run = threading.Barrier(2, timeout=60), files._open, job.run_through

    def open_with_a_warning(path, *rest):
        warnings.warn(f"about {path.stem}", RuntimeWarning, stacklevel=1)
        return open_file(path, *rest)

    def run_at_once(recording, *rest, **options):
        together.wait()
        log.warning("more about %s", recording.description.name)
        together.wait()
        return run(recording, *rest, **options)

    monkeypatch.setattr(files, "_open", open_with_a_warning)
    monkeypatch.setattr(job, "run_through", run_at_once)
    names, rest = ["=sum", "other"], ([{"use": "pick"}], Corrections(), None, Path.cwd())
    jobs = [job.Job(cohort / f"in/{name}.fif", tmp_path / f"{name}.nc", *rest) for name in names]
    with ThreadPoolExecutor(2) as worker:
        said = [outcome.warnings for outcome in worker.map(job.work_elsewhere, jobs)]
    assert said == [[f"{name}.fif: about {name}", f"more about {name}"] for name in names]


def assert_identical(folder, expected):
    assert sorted(path.name for path in folder.iterdir()) == sorted(
        p.name for p in expected.iterdir()
    )
    assert (folder / "summary.csv").read_bytes() == (expected / "summary.csv").read_bytes()
    for name in NAMES:
        with (
            xr.open_datatree(folder / f"{name}.nc") as a,
            xr.open_datatree(expected / f"{name}.nc") as b,
        ):
            xr.testing.assert_identical(a, b)


def test_the_summary_has_a_row_for_each_recording(cohort):
    with (cohort / "one/summary.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["results"] for row in rows] == [
        "'=sum.nc",
        "",
        "a_rest.nc",
        "b_rest.nc",
        "other.nc",
    ]
    assert "cannot be read" in rows[1]["error"] and rows[2]["seconds"] == "20"
    alpha = neurotide.analyze(cohort / "in/b/rest.fif", "bands")["bands"]["intensity"].sel(
        band="alpha"
    )
    assert float(rows[3]["bands.intensity.alpha"]) == pytest.approx(alpha.mean().item(), rel=1e-4)


def test_a_second_run_does_only_what_is_missing_or_changed(cohort, tmp_path):
    for name in ("a_rest", "b_rest"):
        (tmp_path / f"{name}.nc").write_bytes((cohort / f"one/{name}.nc").read_bytes())
    (tmp_path / "other.nc").write_bytes((cohort / "one/a_rest.nc").read_bytes())
    lines = cli("analyze", "bands", cohort / "in", "-o", tmp_path).stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["Wrote", "Kept,", "Kept,", "Replaced", "Wrote"]
    assert_identical(tmp_path, cohort / "one")


def kill_a_writer(processes):
    def writer():
        for process in processes():
            try:
                if any(file.path.endswith(".part") for file in process.open_files()):
                    return process
            except psutil.Error:
                continue
        return None

    wait_until(writer, 90).kill()


def test_two_processes_give_the_same_though_one_is_killed(cohort, tmp_path):
    with started("analyze", "bands", cohort / "in", "-o", tmp_path, "--jobs", 2) as run:
        kill_a_writer(psutil.Process(run.pid).children)
        read_until(run, "1 of 5 recordings failed")
    assert_identical(tmp_path, cohort / "one")


WORKER = """
import asyncio, sys, distributed
async def main():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    async with distributed.Worker(sys.argv[1], nthreads=1, **local) as worker:
        await worker.finished()
asyncio.run(main())
"""


def test_a_dask_cluster_gives_the_same_though_a_worker_is_killed(cohort, tmp_path):
    distributed = pytest.importorskip("distributed")
    with ExitStack() as stack:
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
        cluster = stack.enter_context(
            distributed.LocalCluster(n_workers=0, processes=False, **options)
        )
        command = [sys.executable, "-c", WORKER, cluster.scheduler_address]
        workers = [stack.enter_context(Popen(command, stderr=DEVNULL)) for _ in range(2)]
        for worker in workers:
            stack.callback(worker.kill)
        where = ("-o", tmp_path, "--scheduler", cluster.scheduler_address)
        with started("analyze", "bands", cohort / "in", *where) as run:
            kill_a_writer(lambda: [psutil.Process(worker.pid) for worker in workers])
            read_until(run, "1 of 5 recordings failed")
    assert_identical(tmp_path, cohort / "one")
