"""Patches beside dipoles, and the tomograms of conditions."""

import mne
import nibabel
import numpy as np
import pytest

import neurotide
from processors.epochs.cues import Cue
from processors.tomography.windows import Cued
from sinks.export.nifti import to_nifti
from streamer.chunk import Chunk
from streamer.errors import NeurotideError
from tests.neurotide.report.pages import Page, analyzed
from tests.processors.tomography import heads
from tests.support import assert_same, cli

BOTH = np.array([[-0.04, -0.04, 0.07], [0.04, -0.04, 0.07]])
DEEP = np.array([[0.02, 0.01, 0.05]])


def sources(places, moment, seconds=4):
    info = heads.helmet()
    pattern = (np.array(moment) @ heads.fields(info, places)).sum(axis=0)
    data = np.outer(pattern, np.sin(2 * np.pi * 10 * np.arange(seconds * 100) / 100))
    data += 0.1 * data.std() * np.random.default_rng(0).standard_normal(data.shape)
    return mne.io.RawArray(1e-8 * data, info, verbose="error")


def strongest(raw, **settings):
    found = neurotide.analyze(raw, heads.step(**settings))["tomography"]
    row = found.to_dataset().isel(time=0)
    return found, row.isel(oscillation=int(row["energy"].argmax("oscillation")))


def test_two_sides_in_phase_are_a_mirrored_pair_and_the_energy_adds_up():
    raw = sources(BOTH, [0, 1, 1.6])
    sides = {
        "left": {"centre": [-0.2, 0, 0], "radius": 0.21},
        "all": {"centre": [0] * 3, "radius": 0.3},
    }
    found, one = strongest(raw, model="patches", regions=sides, signals=True)
    centres = np.array(sorted([one["position"].values, one["mirror"].values], key=lambda p: p[0]))
    assert np.linalg.norm(centres - BOTH, axis=1).max() < 0.03 and one["mirror_share"] > 0.3
    assert one["extent"] > 0 and one["fit"] > strongest(raw)[1]["fit"]
    assert found["tomogram"]["total"].sum() == pytest.approx(float(found["energy"].sum()))
    left, whole = found["power"][0].values
    assert 2 * whole == pytest.approx(float(found["energy"][0].sum())) and 0.1 < left / whole < 0.6


def test_a_deep_source_stays_deep_and_the_papers_model_warns(caplog):
    found, one = strongest(sources(DEEP, [0, 1, 0]), model="patches")
    assert np.linalg.norm(one["position"] - DEEP[0]) < 0.006 and one["extent"] == 0
    assert found["deep"].min() > 0.9 and "deep in the head" not in caplog.text
    strongest(heads.rhythms(heads.helmet()))
    assert "deep in the head" not in caplog.text
    strongest(sources(DEEP, [0, 1, 0]))
    assert 'compare with model = "patches"' in caplog.text


def test_patches_bear_a_lost_channel_and_a_flat_window():
    data = sources(BOTH, [0, 1, 1.6], 6).get_data()
    data[3], data[:, 400:] = np.nan, 0
    found, one = strongest(mne.io.RawArray(data, heads.helmet(), verbose=False), model="patches")
    assert one["mirror_share"] > 0.3 and found["bad"][-1] and found["extent"][-1].isnull().all()


@pytest.mark.parametrize("size", [1, 7, 100])
def test_windows_lie_within_conditions_however_late_their_cues_come(size):
    windows, found = Cued(40, 20, 150, 30, 1, 100.0), []
    cues = [Cue(10, 0, ""), Cue(95, 1, ""), Cue(120, 0, ""), Cue(300, 1, "")]
    for first, last in ((0, 350), (400, 470)):
        for at in range(first, last, size):
            samples = np.arange(at, min(at + size, last), dtype=float)
            windows.mark(cue for cue in cues if at <= cue.sample + 30 < at + len(samples))
            found += [
                (w.data[0, 0], w.stop, w.condition)
                for w in windows.add(Chunk(samples[:, None], at))
            ]
        found += [(w.data[0, 0], w.stop, w.condition) for w in windows.cut()]
    third = [(start, start + 40, 0) for start in range(120, 231, 20)]
    assert found == [
        (10, 50, 0),
        (30, 70, 0),
        (50, 90, 0),
        (95, 120, 1),
        *third,
        (300, 340, 1),
        (400, 440, 1),
    ]


@pytest.fixture(scope="module")
def by_turns():
    """The 10 Hz rhythm is there only while the condition is `on`, for 4 s of each 6."""
    info = heads.helmet()
    data = heads.rhythms(info, seconds=12, noise=0.05).get_data()
    alpha = (
        heads.rhythms(info, (6, 10), seconds=12).get_data()
        - heads.rhythms(info, (6,), seconds=12).get_data()
    )
    raw = mne.io.RawArray(data - alpha * (np.arange(1200) % 600 >= 400), info, verbose=False)
    return raw.set_annotations(mne.Annotations([0, 4, 6, 10], 0, ["on", "off"] * 2))


def test_each_condition_has_the_mean_of_its_windows(by_turns, caplog):
    steps = heads.step(events=["on", "off", "never"])
    found = neurotide.analyze(by_turns, steps)["tomography"]
    assert_same(found, neurotide.analyze(by_turns, steps, chunk=13)["tomography"])
    conditions = found["conditions"].to_dataset()
    assert conditions["windows"].values.tolist() == [6, 2, 0] and "'never'" in caplog.text
    assert found["label"].values.tolist() == ["on", "on", "on", "off"] * 2
    on, off, never = (
        conditions["energy"].sum("cell", skipna=False).sel(band=["theta", "alpha"]).values
    )
    assert (
        on[0] == pytest.approx(off[0], rel=0.02) and on[1] > 100 * off[1] and np.isnan(never).all()
    )
    with pytest.raises(NeurotideError, match="no good window"):
        to_nifti(conditions, contrast=["on", "never"])
    with pytest.raises(NeurotideError, match="need `events`"):
        neurotide.analyze(by_turns, heads.step(duration=1))


def test_the_image_and_the_report_show_the_contrast(by_turns, tmp_path):
    path = analyzed(tmp_path, by_turns, heads.step(events=["on", "off"]))
    assert cli("nifti", path, "--contrast", "on", "off").returncode == 0
    image = nibabel.load(tmp_path / "results-on-over-off.nii.gz")
    peak = image.affine[:3] @ [*np.unravel_index(image.get_fdata().argmax(), image.shape), 1]
    assert peak[0] < -25 and peak[2] > 20 and image.get_fdata().max() > 6
    assert "have: on, off" in cli("nifti", path, "--contrast", "on", "of").stderr
    rise, place = [row for row in Page(path)["Tomography"].rows if row[0] == "all frequencies"][1][
        1:3
    ]
    assert float(rise) == pytest.approx(image.get_fdata().max(), abs=0.3)
    assert np.linalg.norm(np.array(place.split(", "), float) - peak) < 8


def test_real_alpha_leaves_the_depth(data):
    steps = [{"use": "tomography", "fmin": 8, "fmax": 12, "hop": 10, "spacing": 0.005}]
    dipole, patches = (
        neurotide.analyze(data / "eegmmidb/S002R02.edf", [steps[0] | {"model": model}])[
            "tomography"
        ]
        for model in ("dipole", "patches")
    )
    assert dipole["deep"].mean() > 0.5 and patches["deep"].mean() < 0.2
