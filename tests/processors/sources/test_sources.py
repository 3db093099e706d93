import mne
import nibabel
import numpy as np
import pytest

import neurotide
from benchmarks.measures import regions
from benchmarks.measures._real import output, physionet
from neurotide import NeurotideError
from neurotide.testing import check_step
from sim.cortical import Brain
from sim.scenarios._parts.eeg import CAP_32, cap_info
from tests.neurotide.report.pages import Page, analyzed

RATE = 100
BACK, FRONT = [0.02, -0.05, 0.06], [-0.03, 0.06, 0.07]
REGIONS = {"back": {"centre": BACK, "radius": 0.02}, "front": {"centre": FRONT, "radius": 0.02}}
STEP = {"use": "sources", "regions": REGIONS, "publish": True}


def dipoles(ways, courses):
    """(channel, sample) of dipoles in the region `back`, which point these `ways`."""
    places = np.add(BACK, np.outer(np.arange(len(ways)), [0.003, 0, 0]))
    data = 2e-8 * Brain(cap_info(CAP_32, RATE)).fields(places, np.array(ways, float)).T @ courses
    return data + 2e-8 * np.random.default_rng(1).standard_normal(data.shape)


def as_raw(data):
    return mne.io.RawArray(data, cap_info(CAP_32, RATE), verbose="error")


def courses(count, seconds=8):
    return np.random.default_rng(0).standard_normal((count, seconds * RATE))


@pytest.mark.parametrize("method", ["eloreta", "lcmv"])
def test_a_dipole_is_followed_in_its_region_whichever_way_it_points(method):
    sizes = []
    for way in np.eye(3):
        found = output(as_raw(dipoles([way], courses(1))), STEP | {"method": method})
        back, front = found["data"].values[RATE:].T
        assert (
            abs(np.corrcoef(back, courses(1)[0, RATE:])[0, 1]) > 0.97
            and back.std() > 3 * front.std()
        )
        assert found["bad"].values[:, 0].sum() == RATE * (method == "lcmv")
        sizes.append(back.std())
    assert max(sizes) < 2.5 * min(sizes)


def test_dipoles_that_point_different_ways_add_their_power():
    ways, both = [[1, 0, 0], [0, 0, 1], [-1, 0, 0]], courses(3)
    step = STEP | {"calibration": "all"}
    powers = [
        output(as_raw(dipoles(ways, both * on[:, None])), step)["data"].values[:, 0].var()
        for on in (*np.eye(3), np.ones(3))
    ]
    assert sum(powers[:3]) == pytest.approx(powers[3], rel=0.1)


def test_a_dead_channel_is_left_out_and_offsets_make_no_step(caplog):
    data = dipoles([[0, 1, 0]], courses(1)) + np.linspace(0, 0.05, 32)[:, None]
    data[CAP_32.index("O2"), 250:], data[CAP_32.index("Pz")] = np.nan, 0
    found = output(as_raw(data), STEP)
    assert "flat or have bad samples: O2" in caplog.text
    assert found["time"][found["bad"][:, 0]].values[[0, -1]].tolist() == [2.5, 2.99]
    assert abs(np.corrcoef(found["data"][300:, 0], courses(1)[0, 300:])[0, 1]) > 0.98


def test_later_steps_take_the_regions_and_the_report_has_their_leakage(tmp_path):
    mask = np.zeros((20, 20, 20), np.float32)
    mask[11:14, 2:5, 10:13] = 7
    affine = np.diag([10.0, 10, 10, 1])
    affine[:3, 3] = -100, -110, -100
    nibabel.save(nibabel.Nifti1Image(mask, affine), tmp_path / "atlas.nii")
    more = REGIONS | {"masked": {"mask": str(tmp_path / "atlas.nii"), "label": 7}}
    raw = as_raw(dipoles([[0, 1, 0]], courses(1)))
    raw.set_channel_types({"Fp1": "eog"})
    steps = [{"use": "sources", "regions": more}, {"use": "power"}]
    steps.append({"use": "feedback", "channels": ["back"], "baseline": 4})
    results = neurotide.analyze(raw, steps)
    assert results["power"]["channel"].values.tolist() == ["back", "front", "masked"]
    assert results["power"]["power"].attrs["units"] == "(A m)^2"
    assert results["feedback"]["rewarded"].any() and "data" not in results["sources"]
    own, front, masked = results["sources"]["leakage"].sel(region="back").values
    assert own == 1 and front < 0.1 < masked
    assert Page(analyzed(tmp_path, raw, steps))["Regions"].row("back")[1] == "masked"


@pytest.mark.parametrize("method", ["eloreta", "lcmv"])
def test_real_eeg_gives_what_mne_does(data, method):
    raw = physionet("S002R02").crop(0, 20).filter(2, 40, verbose="error")
    likeness, sizes = regions.agreement(raw, method)
    assert np.median(likeness) > 0.99 and abs(sizes - 1).max() < 0.08


def test_closing_the_eyes_raises_alpha_at_the_back(data):
    occipital, frontal = regions.rises("S001", "eloreta")
    assert occipital > 2 * frontal


def test_the_contract():
    check_step({"use": "sources", "regions": REGIONS})


def test_an_empty_region_is_refused():
    with pytest.raises(NeurotideError, match="Region 'air' misses the head"):
        output(
            as_raw(courses(32, 1)),
            STEP | {"regions": {"air": {"centre": [0, 0, 0.2], "radius": 0.01}}},
        )
