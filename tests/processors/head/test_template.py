import logging
from dataclasses import replace

import mne
import numpy as np
import pytest

import neurotide
from processors.head import conductor, layers, load_head, place_sensors, template_cortex, whitener
from processors.head.cache import cached
from processors.head.conductor import Conductor
from processors.head.template import surface
from sim.info import describe
from sim.scenarios._parts.eeg import CAP_32
from streamer.channels.positions import standard_positions
from streamer.errors import NeurotideError

POINTS = template_cortex().positions[::400]


def eeg(labels, bads=()):
    info = mne.create_info(list(labels), 250.0, "eeg")
    info["bads"] = list(bads)
    return describe(info, "test")


def field(description, **options):
    return Conductor(place_sensors(description)).lead_field(POINTS, **options)


def mne_field(info, conductor):
    grid = {"rr": POINTS, "nn": np.tile([0.0, 0, 1], (len(POINTS), 1))}
    with mne.use_log_level("error"):
        sources = mne.setup_volume_source_space(pos=grid)
        return mne.make_forward_solution(info, None, sources, conductor)


def test_the_cortex_is_closed_faces_outwards_and_stays_so_when_subdivided():
    coarse, fine = template_cortex(), template_cortex(1)
    assert (len(coarse), len(fine)) == (20484, 81924)
    for cortex in (coarse, fine):
        assert len(cortex) - len(cortex.edges) + len(cortex.triangles) == 4  # two spheres
        assert 0.5e-3 < np.linalg.det(cortex.positions[cortex.triangles]).sum() / 6 < 1e-3  # m³
        assert cortex.positions[cortex.hemisphere == 0, 0].mean() < -0.02
    np.testing.assert_array_equal(fine.positions[: len(coarse)], coarse.positions)
    assert np.median((fine.normals[: len(coarse)] * coarse.normals).sum(axis=1)) > 0.995


def test_eeg_by_name_resembles_a_layered_sphere_and_reaches_every_vertex():
    head = load_head("template", eeg(CAP_32))
    assert np.linalg.norm(head.free, axis=(1, 2)).min() > 0
    info = mne.create_info(CAP_32, 250.0, "eeg").set_montage("fsaverage_1005")
    sphere = mne.make_sphere_model((0, 0.012, 0.045), 0.105, verbose="error")
    theirs = mne_field(info, sphere)["sol"]["data"].T @ head.sensors.projector
    ours = head.free[::400].reshape(theirs.shape)
    cosines = (ours * theirs).sum(1) / np.linalg.norm(ours, axis=1) / np.linalg.norm(theirs, axis=1)
    assert np.median(cosines) > 0.95
    assert 0.6 < np.linalg.norm(ours) / np.linalg.norm(theirs) < 1.6
    assert np.abs(head.fixed().sum(axis=1)).max() < 1e-5 * np.abs(head.fixed()).max()


def test_bipolar_channels_are_differences_and_have_no_common_level():
    pairs = list(zip(CAP_32[:12], CAP_32[12:24], strict=True))
    single = field(eeg(CAP_32), project=False)
    bipolar = field(eeg(f"{a}-{b}" for a, b in pairs))
    np.testing.assert_allclose(bipolar, single[..., :12] - single[..., 12:24], atol=1e-3)


def test_bad_and_unplaced_channels_are_left_out_and_named(caplog):
    sensors = place_sensors(eeg([*CAP_32, "X7"], bads=["Cz"]))
    assert sensors.labels == tuple(label for label in CAP_32 if label != "Cz")
    assert "X7" in caplog.text
    with pytest.raises(NeurotideError, match=r"at least 8 .* X7"):
        place_sensors(eeg(["C3", "C4", "X7"]))


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("radius", [0.085, 1.0, 85.0])
def test_a_cap_on_a_sphere_about_the_origin_is_put_on_the_head(named, radius):
    sphere = mne.channels.make_standard_montage("easycap-M1", head_size=radius)
    labels = [*CAP_32[:-1], "X1"] if named else [f"E{i}" for i in range(32)]
    given = [tuple(sphere.get_positions()["ch_pos"][name]) for name in CAP_32]
    sensors = place_sensors(replace(eeg(labels), positions=dict(zip(labels, given, strict=True))))
    moved = np.array([*sensors.electrodes.values()]) - [standard_positions()[n] for n in CAP_32]
    assert np.linalg.norm(moved, axis=1).mean() < (0.002 if named else 0.025)
    assert np.linalg.norm(moved[-1]) < 0.025


def test_measured_positions_are_kept_and_a_stray_one_goes_by_name():
    measured = {name: tuple(0.9 * standard_positions()[name]) for name in CAP_32}
    sensors = place_sensors(replace(eeg(CAP_32), positions=measured | {"Cz": (0, 0, 13.0)}))
    np.testing.assert_array_equal(sensors.electrodes["C3"], measured["C3"])
    np.testing.assert_array_equal(sensors.electrodes["Cz"], standard_positions()["Cz"])


def test_lettered_banks_are_not_taken_for_10_05_names():
    with pytest.raises(NeurotideError, match="there are 0"):
        place_sensors(eeg(f"{bank}{i}" for bank in "ABCD" for i in range(1, 33)))


def test_meg_without_geometry_is_refused():
    description = describe(mne.channels.read_meg_canonical_info("neuromag"), "test")
    with pytest.raises(NeurotideError, match="--sensors FILE"):
        place_sensors(replace(description, sensors=None))


def test_ctf_compensation_is_followed_when_the_reference_coils_are_not_picked(data):
    raw = neurotide.read(data / "meg/ctf/somMDYO-18av.ds")
    description = describe(raw.info, "test")
    conductor = Conductor(place_sensors(description.pick(description.select("mag"))))
    forward = mne_field(raw.info, mne.make_sphere_model(conductor.origin, None, verbose="error"))
    rows = [forward.ch_names.index(name) for name in conductor.sensors.labels]
    ours = conductor.lead_field(POINTS).reshape(-1, 144)
    np.testing.assert_allclose(ours, forward["sol"]["data"][rows].T, atol=1e-10)
    plain = field(describe(raw.apply_gradient_compensation(0, verbose="error").info, "test"))
    assert np.linalg.norm(plain.reshape(ours.shape) - ours) > 0.01 * np.linalg.norm(ours)


def test_projectors_are_mnes_and_a_missing_head_position_is_centred(data, caplog):
    raw = neurotide.read(data / "meg/neuromag/emptyroom_90Hz_raw.fif").load_data(verbose="error")
    conductor = Conductor(place_sensors(describe(raw.info, "test")))
    ours = conductor.sensors.projector @ raw.get_data()
    theirs = raw.apply_proj(verbose="error").get_data()
    np.testing.assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())
    assert "no head position" in caplog.text
    assert conductor.scale == 1
    assert np.isfinite(conductor.lead_field(POINTS)).all()


def test_the_template_shrinks_to_fit_a_small_helmet(caplog):
    info = mne.channels.read_meg_canonical_info("neuromag")
    info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(0, 0, 0.04))
    for channel in info["chs"]:
        channel["loc"][:3] *= 0.7
    conductor = Conductor(place_sensors(describe(info, "test")))
    small, whole = conductor.cortex(), template_cortex()
    assert 0.6 < conductor.scale < 1
    assert "shrunk" in caplog.text
    in_mri = [mne.transforms.apply_trans(c.head_to_mri, c.positions) for c in (small, whole)]
    np.testing.assert_allclose(*in_mri, atol=1e-12)
    assert surface("scalp")[0][:, 2].max() > whole.positions[:, 2].max()


def test_whitening_of_maxfiltered_meg_with_eeg(data):
    raw = neurotide.read(data / "meg/sample/sample_audvis_trunc_raw_sss.fif")
    sensors = place_sensors(describe(raw.info, "test"), "meg")
    covariance = np.cov(raw.get_data()[sensors.picks])
    rank = mne.compute_rank(raw, "info", verbose="error")["meg"]
    assert len(whitener(sensors, covariance)) == rank < 80
    sensors = place_sensors(describe(raw.info, "test"))
    covariance = np.cov(raw.get_data()[sensors.picks])
    white = whitener(sensors, covariance)
    np.testing.assert_allclose(white @ covariance @ white.T, np.eye(rank + 59), atol=1e-6)


def test_a_short_covariance_keeps_its_rank_when_shrunk():
    sensors = place_sensors(eeg(CAP_32))
    covariance = np.cov(np.random.default_rng(0).standard_normal((32, 10)))
    assert whitener(sensors, covariance, 10, 0.1).shape == (31, 32)
    assert whitener(sensors, 0 * covariance).shape == (31, 32)


def test_the_cache_reuses_mends_and_does_without_a_folder(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("NEUROTIDE_CACHE", str(tmp_path))
    assert cached("eeg", [1], lambda: np.array([1])) == 1
    assert cached("eeg", [1], lambda: np.array([2])) == 1
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-3])
    assert cached("eeg", [1], lambda: np.array([3])) == 3
    assert cached("eeg", [2], lambda: np.array([4])) == 4
    monkeypatch.setenv("NEUROTIDE_CACHE", str(file / "within a file"))
    with caplog.at_level(logging.WARNING):
        assert cached("eeg", [1], lambda: np.array([5])) == 5
    assert "NEUROTIDE_CACHE" in caplog.text


def test_the_potentials_are_those_of_mne():
    sites = {name: standard_positions()[name] for name in ("Fp1", "Cz", "T8", "P9", "Iz")}
    points = np.random.default_rng(0).uniform([-0.07, -0.08, 0], [0.07, 0.1, 0.12], (300, 3))
    info = mne.create_info(list(sites), 1000.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"), verbose="error")
    with mne.use_log_level("error"):
        theirs = conductor._forward(info, layers.layers(), points)
    ours = layers.potentials(np.array(list(sites.values())), points)
    assert 50 < theirs.any(axis=1).sum() / 3 < 250
    np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-4)
