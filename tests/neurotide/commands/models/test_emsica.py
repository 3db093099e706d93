"""Saved models, EEGLAB datasets and other meshes."""

from pathlib import Path

import mne
import nibabel
import numpy as np
import pytest
import xarray as xr

import neurotide
from neurotide import NeurotideError
from neurotide.commands.models import emsica
from neurotide.pipeline import load
from neurotide.runs.offline import run_through
from processors.emsica.model import load_model
from processors.head import template_cortex
from sim.recording import Recording
from sinks.results.netcdf_file import ResultsFile
from tests.processors.emsica import toy
from tests.support import assert_same, cli

FILTER = {"use": "filter", "highpass": 1.0}


def results_of(recording, folder, *steps):
    path = folder / f"{recording.stem}.nc"
    run_through(Recording(neurotide.read(recording)), load(steps), ResultsFile(path))
    return path


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A recording with a gap, and its results."""
    folder = tmp_path_factory.mktemp("run")
    notes = mne.Annotations([2, 5], [1, 0], ["BAD_ACQ_SKIP", "go"])
    toy.recording().set_annotations(notes).save(folder / "toy_raw.fif", verbose="error")
    step = {"use": "emsica", "head": str(toy.write_head(folder)), "calibration": "all"}
    recording = folder / "toy_raw.fif"
    return recording, results_of(recording, folder, FILTER, step | {"components": 5})


def test_a_saved_model_gives_the_same_results_on_channels_in_another_order(run, tmp_path):
    recording, results = run
    assert cli("emsica", "save", results, "-o", tmp_path / "model.nc").returncode == 0
    expected, raw = xr.load_dataset(results, group="emsica"), neurotide.read(recording)
    raw.load_data(verbose="error").reorder_channels(raw.ch_names[::-1])
    for path in (tmp_path / "model.nc", results):
        again = neurotide.analyze(raw, [FILTER, {"use": "emsica", "model": path}])
        assert_same(again["emsica"], expected)
    remove = {"use": "remove", "model": results, "publish": True}
    cleaned = neurotide.analyze(raw, [FILTER, remove, {"use": "emsica", "model": results}])
    left = cleaned["emsica"]["activation"].std("time")
    np.testing.assert_allclose(left, ~expected["blink"], atol=1e-6)
    with pytest.raises(NeurotideError, match="for other channels: the signal lacks Cz"):
        neurotide.analyze(raw.drop_channels("Cz"), [{"use": "emsica", "model": results}])


def test_a_model_of_the_first_format_still_loads():
    model = load_model(Path(__file__).with_name("emsica-model-1.nc"))
    assert model.labels[:2] == ("Fp1", "Fp2") and model.values["maps"].shape == (400, 5)
    assert np.isnan(model.values["stability"]).tolist() == [True] * 5
    np.testing.assert_allclose(
        model.values["unmixing"] @ model.values["mixing"], np.eye(5), atol=1e-9
    )


def test_models_that_cannot_serve_are_refused_and_no_file_is_replaced(run, tmp_path):
    whole = load_model(run[1]).dataset()
    for dataset, message in (
        (whole.assign_attrs(model_version=2), "version 2.*Upgrade"),
        (whole.drop_vars("mixing"), "not whole"),
        (whole.assign(maps=whole["maps"] * np.nan), "ended before the fit"),
    ):
        dataset.to_netcdf(tmp_path / "odd.nc", engine="h5netcdf")
        with pytest.raises(NeurotideError, match=message):
            load_model(tmp_path / "odd.nc")
    with pytest.raises(NeurotideError, match="exists, and is kept"):
        emsica.save(run[1], run[1])
    step = {"use": "emsica", "model": str(run[1])}
    two = results_of(run[0], tmp_path, step, step | {"name": "second"})
    with pytest.raises(NeurotideError, match="models of emsica, second"):
        load_model(two)
    assert load_model(two, "second").components == 5


def exported(results, recording, path):
    """Check the dataset's ICA with MNE, and give its signal."""
    emsica.export(results, recording, path)
    with mne.use_log_level("warning"):
        raw = mne.io.read_raw_eeglab(path, preload=True)
        sources = mne.preprocessing.read_ica_eeglab(path).get_sources(raw).get_data().T
    ours = xr.load_dataset(results, group="emsica")["activation"]
    np.testing.assert_allclose(sources, ours, atol=1e-4)
    return raw


def test_a_dataset_keeps_positions_markers_and_gaps(run, tmp_path):
    with pytest.warns(RuntimeWarning, match="boundary"):
        raw = exported(run[1], run[0], tmp_path / "toy.set")
    assert list(raw.annotations.description) == ["boundary", "go"]
    np.testing.assert_allclose(raw.annotations.onset, [1.995, 4.0], atol=1e-6)
    sites = [[channel["loc"][:3] for channel in r.info["chs"]] for r in (raw, toy.recording(1))]
    np.testing.assert_allclose(*np.diff(sites, axis=1), atol=1e-6)


def test_mne_reads_our_components_of_the_eeglab_sample(data, tmp_path):
    recording = data / "formats/eeglab/eeglab_data.set"
    results = results_of(recording, tmp_path, FILTER, {"use": "emsica", "calibration": "all"})
    raw = exported(results, recording, tmp_path / "ours.set")
    assert len(raw.ch_names) == 32 and len(raw.annotations) == 154
    result = xr.load_dataset(results, group="emsica")
    blinks = result["activation"].values[:, result["blink"].values]
    fpz, eog = raw.get_data(["Fpz", "EOG1"])  # above and below the eye
    assert blinks.shape[1] == 1 and abs(np.corrcoef(blinks[:, 0], fpz - eog)[0, 1]) > 0.5


def test_transfer_writes_a_model_on_the_other_mesh(run, tmp_path):
    cortex, model = template_cortex(), load_model(run[1])
    centres = cortex.positions[[100, 2000, 4000, 6000, 9000]]
    maps = np.exp(-((cortex.positions[:, None] - centres) ** 2).sum(axis=2) / 0.01**2)
    model.on(cortex, maps).dataset().to_netcdf(tmp_path / "model.nc", engine="h5netcdf")
    left = cortex.positions[:10242, [1, 2, 0]] * 1000, cortex.triangles[:20480]
    nibabel.freesurfer.write_geometry(tmp_path / "lh.white", *left, "-")
    emsica.transfer(tmp_path / "model.nc", str(tmp_path / "lh.white"), tmp_path / "moved.nc")
    moved = load_model(tmp_path / "moved.nc").values
    assert moved["maps"].shape == (10242, 5)
    assert np.linalg.norm(cortex.positions[moved["maps"].argmax(0)] - centres, axis=1).max() < 0.004
    np.testing.assert_array_equal(moved["unmixing"], model.values["unmixing"])
