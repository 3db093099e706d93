import logging

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import signal

import neurotide
from neurotide import NeurotideError
from neurotide.pipeline import load
from processors.emsica import calibration, fit
from processors.head import load_head
from sim import scenarios
from sim.info import describe
from streamer.chunk import Chunk
from streamer.engine.core import Engine
from streamer.engine.plan import share_out
from streamer.step import Context
from tests.processors.emsica import toy
from tests.support import assert_same, chunkings, feed

FILTER = {"use": "filter", "highpass": 1.0, "lowpass": 40.0}


def fitted(raw, *steps):
    return neurotide.analyze(raw, steps)["emsica"].to_dataset()


def matches(result, courses):
    """For each true course, the best component and its correlation."""
    ours = result["activation"].values
    table = abs(
        np.corrcoef(courses[-len(ours) :].T, ours.T)[: courses.shape[1], courses.shape[1] :]
    )
    return table.argmax(axis=1), table.max(axis=1)


def peaks(result):
    return result["position"].values[abs(result["maps"].values).argmax(axis=0)]


@pytest.fixture(scope="module")
def plain(emsica):
    return fitted(toy.recording(), emsica)


def test_sources_are_found_and_followed_from_the_end_of_the_calibration(plain):
    np.testing.assert_allclose(plain["time"], np.arange(1600, 2400) / toy.RATE)
    components, correlations = matches(plain, toy.signals()[2])
    assert correlations.min() > 0.97 and plain["converged"]
    misses = peaks(plain)[components] - toy.cortex().positions[toy.CENTRES]
    assert np.linalg.norm(misses, axis=1).max() < 0.012  # a neighbouring vertex
    assert np.flatnonzero(plain["blink"]) == matches(plain, toy.signals()[1][:, None])[0]


def test_order_sign_and_scale_are_fixed(emsica):
    result = fitted(toy.recording(), emsica | {"calibration": "all"})
    maps = result["maps"].values
    assert result["time"][0] == 0 and (np.diff(result["explained"]) <= 0).all()
    assert (maps.max(axis=0) > -maps.min(axis=0)).all()
    np.testing.assert_allclose(result["activation"].std("time"), 1)
    assert 0.98 < result["explained"].sum() < 1.02


@pytest.mark.parametrize(("data_unit", "gain_unit"), [(1e6, 1), (1, 2.0**-30), (1e-3, 1e3)])
def test_a_change_of_units_changes_no_result(emsica, plain, tmp_path, data_unit, gain_unit):
    head = str(toy.write_head(tmp_path, gain_unit))
    other = fitted(toy.as_raw(toy.recording().get_data().T * data_unit), emsica | {"head": head})
    other["maps"] = other["maps"] * (gain_unit / data_unit)
    other["mixing"], other["unmixing"] = other["mixing"] / data_unit, other["unmixing"] * data_unit
    assert_same(other, plain, rtol=1e-5)  # the lead field has single precision


def test_the_reference_changes_no_activation(emsica, plain):
    other = fitted(toy.recording(), {"use": "reference", "to": "Cz"}, emsica)
    assert_same(other[["activation", "maps"]], plain[["activation", "maps"]], rtol=1e-6)


@settings(max_examples=4)
@given(sizes=chunkings)
def test_chunking_changes_nothing(emsica, sizes):
    steps = [emsica | {"calibration": 8.37}, {"use": "remove", "publish": True}]
    raw = toy.recording(12)
    ours, theirs = (feed(raw, steps, each, gap=(250, 290)) for each in (sizes, [100]))
    assert_same(ours["emsica"], theirs["emsica"])
    assert_same(ours["remove"], theirs["remove"])


def test_bad_stretches_are_left_out_of_the_calibration_and_marked_after_it(emsica):
    results = []
    for seed in (0, 1):
        data, rng = toy.recording().get_data().T, np.random.default_rng(seed)
        data[210:290] += 2e-3 * rng.standard_normal((80, 32))
        data[500:600] = rng.standard_normal()
        data[900:1000] += 1e-5 * rng.standard_normal((100, 32))
        data[[950, 2000], 4] = np.nan
        results.append(fitted(toy.as_raw(data), emsica))
    assert_same(*results)
    assert matches(results[0], toy.signals()[2])[1].min() > 0.97
    assert results[0]["time"][results[0]["bad"]].values.tolist() == [20.0]


def test_a_channel_that_is_bad_throughout_is_left_out(emsica, caplog):
    data = toy.recording().get_data().T
    data[:, 14] = np.nan
    result = fitted(toy.as_raw(data), emsica)
    assert "bad for most of the calibration: C3" in caplog.text
    assert not result["bad"].any() and not result["unmixing"].sel(channel="C3").any()
    assert matches(result, toy.signals()[2])[1].min() > 0.97


def test_a_long_recording_is_thinned_evenly(monkeypatch):
    monkeypatch.setattr(calibration, "_MOST_SAMPLES", 5000)
    store, count = calibration.Calibration(2000.0, ("eeg",)), 100 * 2000
    store.add(Chunk((np.arange(count) // 2000 + np.arange(count) % 7)[:, None].astype(float), 0))
    blocks = store.clean().blocks
    assert blocks.shape[1] == 500 and blocks.min(axis=(1, 2)).tolist() == list(range(0, 100, 16))


def test_progress_is_reported_and_so_is_a_fit_that_does_not_converge(emsica, caplog, monkeypatch):
    monkeypatch.setattr(fit, "MOST_ROUNDS", 10)
    with caplog.at_level(logging.INFO, "neurotide"):
        assert not fitted(toy.recording(), emsica)["converged"]
    shares = [record.progress for record in caplog.records if hasattr(record, "progress")]
    assert shares == sorted(shares) and (shares[0], shares[-1]) == (0, 1)
    assert "did not converge" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"calibration": 3}, "too little for 6 components. Calibrate on 6 s or more, or set .* 3 "),
        ({"calibration": 0.2, "components": None}, "Calibrate on 1 s or more"),
        ({"components": 32}, "rank 31. Set it to 31 or fewer"),
        ({"calibration": 25}, 'lasts 24 s. Set it to less, or to "all"'),
        ({"calibration": "all", "components": 30}, "24 s of clean signal.* 30 s or more"),
        ({"model": "absent.nc"}, "There is no model absent.nc"),
        ({"model": __file__}, "holds no EMSICA model"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_some_that_can(emsica, change, message):
    with pytest.raises(NeurotideError, match=message):
        fitted(toy.recording(), emsica | change)


def test_signals_that_cannot_bear_the_fit_are_refused(emsica):
    three = toy.as_raw(1e-8 * toy.signals()[2] @ toy.fixed()[toy.CENTRES])
    with pytest.raises(NeurotideError, match=r"has rank 3\. Set it to 3"):
        fitted(three, emsica)
    assert (
        fitted(three, emsica | {"calibration": "all", "components": None}).sizes["component"] == 3
    )
    with pytest.raises(NeurotideError, match="flat, bad or broken"):
        fitted(toy.as_raw(np.zeros((2400, 32))), emsica)
    with pytest.raises(NeurotideError, match="On a live stream give seconds"):
        feed(three, [emsica | {"calibration": "all"}])


def test_a_stream_that_ends_early_says_so_and_has_every_variable(emsica, plain, caplog):
    result = feed(toy.recording(3), [emsica])["emsica"]
    assert "was not fitted" in caplog.text and set(result.data_vars) == set(plain.data_vars)
    assert result.sizes["time"] == 0 and result["maps"].isnull().all()


def test_the_fit_has_a_lane_of_its_own(emsica):
    steps = load([FILTER, emsica, {"use": "reference"}, {"use": "remove"}])
    fast, [[lane]] = share_out(Engine(steps, describe(toy.recording().info, "test"), []).nodes)
    assert [[node.name for node in nodes] for nodes in (fast, lane)] == [
        ["filter", "reference"],
        ["emsica", "remove"],
    ]


def test_remove_takes_out_blinks_and_leaves_the_brain(emsica):
    raw, brain = toy.recording(), toy.signals()[0]
    cleaned = neurotide.analyze(raw, [emsica, {"use": "remove", "publish": True}])["remove"]["data"]
    before = raw.get_data().T
    np.testing.assert_array_equal(cleaned[:1600], before[:1600])
    assert (cleaned.values - brain)[1600:].std() < 0.1 * (before - brain)[1600:].std()


def test_remove_takes_chosen_components_from_chosen_channels(emsica):
    data = toy.recording().get_data().T
    data[2000, 20] = np.nan
    remove = {"use": "remove", "components": [1, 2], "channels": ["Cz", "Oz"], "publish": True}
    results = neurotide.analyze(toy.as_raw(data), [emsica, remove])
    model, after = results["emsica"].to_dataset().sel(component=[1, 2]), results["remove"]
    taken = (model["activation"] @ model["mixing"]).sel(channel="Oz")
    np.testing.assert_allclose(after["data"].sel(channel="Oz")[1600:], data[1600:, 30] - taken)
    np.testing.assert_array_equal(after["data"][:, 0], data[:, 0])
    assert np.argwhere(after["bad"].values).tolist() == [[2000, 15], [2000, 20], [2000, 30]]


def test_remove_says_when_it_has_nothing_to_go_on(emsica, caplog):
    raw = toy.as_raw(toy.signals()[0])
    with pytest.raises(NeurotideError, match="Put an `emsica` step before"):
        neurotide.analyze(raw, [{"use": "remove"}])
    with pytest.raises(NeurotideError, match="Choose from 0 to 5"):
        neurotide.analyze(raw, [emsica, {"use": "remove", "components": [6]}])
    results = neurotide.analyze(raw, [emsica, {"use": "remove", "publish": True}])
    assert "No component looks like blinks" in caplog.text
    np.testing.assert_array_equal(results["remove"]["data"], raw.get_data().T)


def test_the_preset_finds_the_patches_and_blinks_of_the_demo():
    scenario = scenarios.make("emsica", 3)
    result = neurotide.analyze(scenario.raw(31), "emsica")["emsica"].to_dataset()
    assert result["blink"].sum() == 1
    for centre in scenario.centres.values():
        assert np.linalg.norm(peaks(result)[:10] - centre, axis=1).min() < 0.01


@pytest.mark.parametrize("subject", ["S001", "S002"])
def test_alpha_with_eyes_closed_is_a_compact_patch_at_the_back(data, subject):
    raw = neurotide.read(data / f"eegmmidb/{subject}R02.edf")
    steps = [FILTER | {"publish": True}, {"use": "emsica", "calibration": "all", "components": 20}]
    results = neurotide.analyze(raw, steps)
    result = results["emsica"].to_dataset()
    freqs, power = signal.welch(result["activation"].values, 160, nperseg=320, axis=0)
    alpha = (power[(freqs >= 8) & (freqs <= 13)].sum(axis=0) / power.sum(axis=0)).argmax()
    energy, peak = result["maps"].values[:, alpha].astype(float) ** 2, peaks(result)[alpha]
    near = np.linalg.norm(result["position"].values - peak, axis=1) <= 0.03
    assert energy[near].sum() > energy.sum() / 2 > energy.max() and peak[1] < -0.04

    head = load_head("template", describe(raw.info, "test"))
    recorded = results["filter"]["data"].values @ head.sensors.projector
    axes = np.linalg.svd(result["unmixing"].values, full_matrices=False)[2].T
    principal = np.linalg.eigh(np.cov(recorded.T))[1][:, -20:]
    assert np.linalg.svd(axes.T @ principal)[1].min() > 0.95
    back = result["activation"].values @ (result["maps"].values.T @ head.fixed())
    assert abs((back - recorded) @ axes).max() < 1e-4 * abs(recorded).max()


def test_sources_are_stable_and_noise_is_not(emsica):
    result = fitted(toy.recording(), emsica | {"components": 8})
    true = [*matches(result, toy.signals()[2])[0], *np.flatnonzero(result["blink"])]
    stability = result["stability"].values
    assert stability[true].min() > 0.8 > np.delete(stability, true).max()


def test_stability_comes_after_the_first_activations_and_at_the_latest_at_the_end(emsica):
    (step,), data = load([emsica]), toy.recording().get_data().T
    step.setup(Context(describe(toy.recording().info, "test")))
    first = step.process(Chunk(data[:1700], 0)).values
    assert len(first["activation"]) == 100 and np.isnan(first["stability"]).all()
    assert "stability" not in step.process(Chunk(data[1700:1800], 1700)).values
    whole = fitted(toy.recording(), emsica)["stability"]
    np.testing.assert_allclose(step.cut().values["stability"], whole)


def test_a_few_seconds_give_no_stability(emsica):
    assert fitted(toy.recording(), emsica | {"calibration": 7})["stability"].isnull().all()


def test_stability_tells_what_repeats_in_real_eeg(data):
    from sklearn.metrics import roc_auc_score

    from benchmarks.imaging.emsica_stability import repeats

    stability, _, again, _ = repeats(data / "eegmmidb/S002R03.edf")
    assert roc_auc_score(again, stability) >= 0.8
