from pathlib import Path

import numpy as np
import pytest
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from scipy import signal, special

import neurotide
from benchmarks.bci import decode_transfer as transfer
from neurotide import NeurotideError
from neurotide.testing import check_step
from processors.decode.tangent import Tangent
from sim.info import describe
from streamer.chunk import Chunk
from tests.processors.decode.subjects import RATE, TIMING, decoded, mixing_of, subject
from tests.processors.epochs.cued import feed
from tests.support import assert_same

FORMAT_2 = Path(__file__).with_name("decoder-format-2.json")
AB = ["a", "b"]


@pytest.fixture(scope="module")
def model():
    return neurotide.train(subject(trials=24, effect=1.4), AB, "tangent", **TIMING)


def another_day(trials=24, seed=1):
    """The source of `a` is twice as strong throughout."""
    raw, mixing = subject(trials=trials, effect=1.4, seed=seed), mixing_of(6)
    raw[:] = (raw.get_data().T @ np.linalg.inv(mixing) * [2, 1, 1, 1, 1, 1] @ mixing).T
    return raw


def right(result):
    return result["confusion"].values.trace() / result["confusion"].values.sum()


def test_real_movement_from_run_to_run_and_from_person_to_person(data):
    for (_, events, pairs), least in zip(transfer.movement_tasks(), (0.8, 0.75), strict=False):
        found = [transfer.live(neurotide.train(a, events, "tangent"), b, events) for a, b in pairs]
        scores = [transfer.balanced_accuracy_score(t["label"], t["decision"]) for t, _ in found]
        assert np.mean(scores) >= least and min(share for _, share in found) >= 0.95


def test_without_adapting_it_is_pyriemanns_tangent_space(model):
    raw, numbers = subject(seed=3), model.model
    result, x = decoded(raw, model, adapt=False), 1e5 * raw.get_data().T
    edges = (8, "highpass"), (30, "lowpass")
    sections = np.vstack([signal.butter(4, *edge, fs=RATE, output="sos") for edge in edges])
    x, stops = signal.sosfilt(sections, x - x[0], axis=0), np.rint(result["time"].values * RATE) + 1
    plain = np.array([x[s - RATE : s].T @ x[s - RATE : s] / RATE for s in stops.astype(int)])
    plain += 0.002 * np.sort(np.einsum("wii->wi", plain))[:, 3, None, None] * np.eye(6)
    features = tangent_space(plain, np.array(numbers.reference[0]))
    scores = numbers.sharpness * (features @ np.transpose(numbers.weights) + numbers.bias)
    np.testing.assert_allclose(result["probability"], special.softmax(scores, 1), atol=1e-5)


def test_the_running_mean_is_the_riemannian_one_and_leaves_artefacts_out():
    raw = subject(trials=30)
    windows, decoder = np.split(raw.get_data().T, 60), Tangent(None, describe(raw.info, "x"), 5)
    for at, window in enumerate(windows):
        decoder.follow(Chunk(window, RATE * at))
        if at % 6 == 5:
            decoder.follow(Chunk(30 * window, RATE * at))
    plain = mean_riemann(np.array([decoder._covariance(decoder.thin(w))[0] for w in windows]))
    assert distance_riemann((decoder._root @ decoder._root)[0], plain) < 0.05


def test_adapting_follows_a_change_and_can_learn_from_the_cues(model):
    assert right(decoded(another_day(), model, events=AB)) > 0.85
    assert right(decoded(another_day(), model, events=AB, adapt=False)) < 0.65
    swapped, raw = {"a": "b", "b": "a"}, subject(trials=60, effect=1.4, seed=2)
    trials = decoded(raw, model, events=swapped, adapt="trials")["trials"]
    hits = (trials["label"] == trials["decision"]).values
    assert not hits[0] and hits[-20:].mean() > 0.8


@pytest.mark.parametrize("way", ["trials", True, "calibration"])
def test_neither_chunks_nor_late_markers_nor_the_future_change_a_decision(model, way):
    own = {"model": model, "adapt": way}
    if way == "calibration":
        own = {"calibration": 5, "method": "tangent", **TIMING}
    raw, steps, gap = another_day(16), [{"use": "decode", "events": AB, **own}], (2600, 2620)
    result = feed(raw, steps, gap=gap)["decode"]
    assert result["confusion"].sum() >= 6
    assert_same(feed(raw, steps, (1, 0, 7, 128), gap, late=[0.99, 0])["decode"], result)
    raw[:, 25 * RATE :] = -3 * raw.get_data(start=25 * RATE)[::-1]
    raw.annotations.description[12:] = "a"
    early = [
        r["probability"].sel(time=slice(24.99))
        for r in (feed(raw, steps, gap=gap)["decode"], result)
    ]
    np.testing.assert_array_equal(*early)


def test_flat_channels_a_reference_and_mixed_units_leave_no_covariance_singular():
    raw = subject(channels=8)
    x = raw.get_data()
    x[:4] -= x[:4].mean(axis=0)
    x[4:7] *= 1e-8
    x[7] = 0.1875
    raw[:] = x
    raw.set_channel_types(dict.fromkeys(raw.ch_names[4:7], "mag"), on_unit_change="ignore")
    model = neurotide.train(raw, AB, "tangent", **TIMING)
    raw[2] = 0
    assert model.accuracy == 1 and right(decoded(raw, model, events=AB)) > 0.9
    raw[:] = 0
    assert decoded(raw, model)["bad"].all()


def test_labels_that_mean_nothing_give_chance_and_humble_probabilities():
    raws = [subject(trials=30, effect=1, channels=16, seed=seed) for seed in range(7)]
    model = neurotide.train(raws[:6], AB, "tangent", **TIMING)
    assert model.score.by_recording and model.accuracy <= model.score.luck
    result = decoded(raws[6], model, events=AB, min_confidence=0.8)
    assert (result["label"] == "").all() and not result["bad"].any()
    assert set(result["trials"]["reason"].values) == {"declined"}


def test_a_model_knows_the_signal_steps_before_it(tmp_path, caplog):
    before, path = [{"use": "filter", "highpass": 1}, {"use": "reference"}], tmp_path / "m.json"
    neurotide.train(subject(), AB, "tangent", pipeline=before, output=path, **TIMING)
    before[0] |= {"name": "mine", "order": 4}
    neurotide.analyze(subject(), [*before, {"use": "power"}, {"use": "decode", "model": path}])
    assert "trained after" not in caplog.text
    decoded(subject(), path)
    assert "after `filter` (highpass = 1.0), then `reference`, and here" in caplog.text


def test_the_contract_and_a_model_of_the_second_format(model):
    check_step({"use": "decode", "model": model, "events": AB, "adapt": "trials"}, another_day(8))
    assert right(decoded(subject(seed=2, channels=4), FORMAT_2, events=AB)) > 0.9


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("csp", {"adapt": True}, "Only a `tangent`"),
        ("tangent", {"adapt": "trials"}, "Name them in `events`"),
        ("tangent", {"choices": {"x": 1, "y": 2}}, "--method erp"),
        ("riemann", {}, "no method 'riemann'"),
        (object(), {}, "`method` cannot be"),
    ],
)
def test_refusals(method, settings, message):
    with pytest.raises(NeurotideError, match=message):
        decoded(subject(), neurotide.train(subject(), AB, method, **TIMING), **settings)
