"""Each method's section, on what the real steps write, against the file as xarray reads it."""

import shutil

import h5py
import numpy as np
import pytest
import xarray as xr

from neurotide.report import page as pages
from neurotide.report.drawing import plots
from neurotide.report.drawing.scalp import Channels
from neurotide.report.results import opened
from sim import scenarios
from tests.neurotide.report.pages import Page, analyzed

CUES = ["left", "right"]
STEPS = [
    {"use": "quality"},
    {"use": "bands", "freqs": 16, "rate": 20},
    {"use": "stages", "events": {"any": CUES}},
    {"use": "epochs", "events": CUES},
    {"use": "decode", "freqs": [10, 15]},
    {"use": "feedback", "reward": "alpha", "baseline": 4},
    {"use": "fns", "pairs": "all", "window": 0.4, "hop": 1.0, "baseline": 10},
    {"use": "spikes"},
    {"use": "dipoles", "at": [8]},
    {"use": "waves", "at": [8, 9], "speeds": [0.5]},
    {"use": "tomography", "window": 4.0, "hop": 4.0, "spacing": 0.01, "fmax": 13.0},
    {"use": "filter", "highpass": 1.0},
    {"use": "emsica", "components": 3, "calibration": 10.0},
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    raw = scenarios.make("stages", 1).raw(14)
    spike = 200e-6 * np.exp(-(((raw.times - 8) / 0.015) ** 2))
    raw.apply_function(lambda data: data + spike, ["C3", "FC5", "FC1", "CP5", "CP1"])
    return analyzed(tmp_path_factory.mktemp("steps"), raw, STEPS)


@pytest.fixture(scope="module")
def page(path):
    return Page(path)


@pytest.fixture(scope="module")
def tree(path):
    with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
        return tree.load()


def near(text, value):
    return float(text.replace(",", "").removesuffix("%")) == pytest.approx(float(value), rel=0.01)


def test_every_method_has_pictures_between_the_signal_and_the_settings(page):
    assert "could not be made" not in page.html and "failed" not in page["header"].text
    titles = list(page.parts)
    assert titles[1:3] + titles[-1:] == [
        "Signal quality",
        "Gaps and latency",
        "Settings and versions",
    ]
    assert len(titles[4:-1]) == len(STEPS) - 1  # the filter has no output
    assert [title for title in titles[4:-1] if not page[title].pictures] == []


def test_bands_and_fns_give_the_means_of_their_rows(page, tree):
    alpha = tree["bands/intensity"].sel(band="alpha").mean("time")
    edges, mean, _, strongest, _ = page["Band intensities"].row("alpha")
    assert (edges, strongest) == ("8–12", alpha.idxmax().item()) and near(mean, alpha.mean())
    asymmetry = tree["fns/asymmetry"].mean("time")
    header, first = page["FNS cross-correlation"].rows[:2]
    (mean,) = (cell for name, cell in zip(header, first, strict=True) if name == "asymmetry")
    p = tree["fns/p_value"][-1].fillna(1)
    assert p.sel(pair=first[0]) == p.min() and near(mean, asymmetry.sel(pair=first[0]))


def test_events_and_trials_are_counted_and_listed(page, tree):
    assert page["Spikes"].facts["detections"] == str(tree["spikes"].sizes["time"])
    assert page["Spikes"].rows[1][1] == tree["spikes/channel"].values[0]
    for title, place in (("Dipoles", "dipoles/position"), ("Travelling waves", "waves/origin")):
        listed = [float(mm) for mm in page[title].row("8.000")[0].split(",")]
        np.testing.assert_allclose(listed, 1e3 * tree[place][0], atol=0.5)
    for title, name in (("Epochs", "epochs"), ("Stages of preparation", "stages")):
        assert page[title].facts["trials kept"] == str(int(tree[name]["kept"].sum()))
    training = tree["feedback/rewarded"][tree["feedback/phase"] == "train"]
    assert near(page["Neurofeedback"].facts["rewarded in training"], 100 * training.mean())


def test_the_tomogram_peaks_where_its_energy_lies(path, tree, tmp_path):
    voxel = tree["tomography/tomogram/voxel"].values[5]
    with h5py.File(shutil.copy(path, tmp_path), "r+") as file:
        file["tomography/tomogram/total"][5] = 1.0
    with opened(tmp_path / path.name) as root, plots.styled():
        blocks = pages._step(root, "tomography").blocks
    peaks = next(block for block in blocks if block.kind == "table")
    expected = tree["tomography/tomogram/affine"].values @ [*voxel, 1]
    np.testing.assert_allclose(np.array(peaks.rows[0][2].split(","), float), expected[:3], atol=0.5)


@pytest.mark.parametrize("name", ["epochs", "decode", "emsica", "tomography", "waves"])
def test_a_run_that_was_cut_off_shows_its_rows(path, tree, tmp_path, name):
    last = [key for key, values in tree[name].data_vars.items() if "time" not in values.dims]
    with h5py.File(shutil.copy(path, tmp_path), "r+") as file:
        for key in [*last, *tree[name].children]:
            del file[name][key]
    with opened(tmp_path / path.name) as root, plots.styled():
        kinds = [block.kind for block in pages._step(root, name).blocks]
    assert ("facts" if name == "epochs" else "picture") in kinds


def test_a_map_has_the_nose_up_and_the_left_on_the_left(path):
    with opened(path) as root:
        channels = Channels(root.child("bands"))
    xy = dict(zip(channels.labels, channels.xy, strict=True))
    assert xy["C3"][0] < -0.3 and xy["C4"][0] > 0.3 and xy["Fz"][1] > 0.2 and xy["Pz"][1] < -0.2
