import json
import pickle
import threading
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import neurotide
from neurotide import NeurotideError
from neurotide.runs.gather import Gather, teach
from processors.decode import csp, training
from processors.decode.bandpower import log_power
from sim import scenarios
from sim.recording import Recording
from sim.replay import Replay
from sinks.results.dataset import Collector
from tests.processors.decode.subjects import RATE, TIMING, subject
from tests.processors.epochs.cued import feed
from tests.support import assert_same, running, unique, wait_until

FORMAT_1 = Path(__file__).with_name("decoder-format-1.json")
MOVEMENT = {"rest": "T0", "move": ["T1", "T2"]}


def trained(raw, events=("a", "b"), **settings):
    """The model and its score, and scikit-learn's probabilities from the same trials."""
    gather = Gather(events=events if isinstance(events, dict) else list(events), **settings)
    found = teach([Recording(raw)], [], gather)
    windows = np.concatenate([e.windows for e in gather.examples])
    cued = np.concatenate([[e.condition] * len(e.windows) for e in gather.examples])
    filters, equal = np.array(found.model.filters), np.ones(len(events)) / len(events)
    lda = LinearDiscriminantAnalysis("lsqr", shrinkage="auto", priors=equal)
    plain = make_pipeline(FunctionTransformer(lambda x: log_power(x, filters)), lda)
    return found.model, found.score, plain.fit(windows, cued), plain.score(windows, cued)


def saved(model, folder):
    (folder / "m.json").write_bytes(model.to_json())
    return [{"use": "decode", "model": folder / "m.json"}]


@pytest.mark.parametrize("person", ["S001", "S002"])
def test_movement_is_told_from_rest_and_live_equals_offline(data, tmp_path, person):
    raw = neurotide.read(data / f"eegmmidb/{person}R03.edf")
    model, score, *_ = trained(raw, MOVEMENT)
    assert score.confusion.sum() == 30
    assert score.trials >= 0.85

    steps, sink = saved(model, tmp_path), Collector()
    recording = Recording(raw.crop(0, 20))
    replay = Replay(recording.description, unique(), speed=100)
    with running(steps, replay.source_id, [sink]) as live:
        replay.play(recording.pieces(13), threading.Event())
        live.expected = replay.sent
        wait_until(lambda: hasattr(sink, "tree"))
    replay.close()
    offline = neurotide.analyze(raw, steps)["decode"]
    assert offline.sizes["time"] == 181
    assert_same(
        sink.tree["decode"].to_dataset().assign_coords(time=offline["time"]), offline, 1e-12
    )


@pytest.mark.parametrize("names", ["ab", "abc"])
def test_the_step_gives_what_scikit_learn_gives_on_plainly_filtered_windows(tmp_path, names):
    model, _, plain, _ = trained(subject(names, effect=1.3), names, **TIMING)
    raw = subject(names, seed=1, effect=1.3)
    result = neurotide.analyze(raw, saved(model, tmp_path))["decode"]
    x, bands = raw.get_data().T, []
    for low, high in model.bands:
        edges = [(low, "highpass"), (high, "lowpass")]
        sections = np.vstack([signal.butter(4, *edge, fs=RATE, output="sos") for edge in edges])
        bands.append(signal.sosfilt(sections, x - x[0], axis=0))
    stops = np.rint(result["time"].values * RATE).astype(int) + 1
    windows = np.array([[band[stop - RATE : stop] for band in bands] for stop in stops])
    expected = plain.predict_proba(windows)
    assert ((expected > 0.1) & (expected < 0.9)).any()
    np.testing.assert_allclose(result["probability"], expected, atol=1e-9)


def test_the_filters_are_those_of_mne(monkeypatch):
    monkeypatch.setattr(csp, "_SHRINKAGE", 0.0)
    trials = subject().get_data().reshape(6, 12, -1).transpose(1, 0, 2)
    trials, conditions = trials - trials.mean(axis=2, keepdims=True), np.arange(12) % 2
    ours = csp.csp(trials.transpose(0, 2, 1), conditions)[0]
    with mne.use_log_level("error"):
        theirs = mne.decoding.CSP(4, component_order="alternate").fit(trials, conditions).filters_
    likeness = np.abs(np.corrcoef(ours, theirs[:4])[:4, 4:])
    np.testing.assert_allclose(likeness.max(axis=1), 1, atol=1e-6)


def test_labels_that_mean_nothing_score_chance_although_they_can_be_fitted():
    _, score, _, fitted = trained(subject(trials=40, effect=1, channels=24), **TIMING)
    assert fitted > 0.9
    assert score.trials <= score.luck == 0.625


def test_no_training_trial_shares_a_sample_with_a_test_trial():
    examples = [training.Example(np.empty(0), i % 2, 100 * i, 100 * i + 150) for i in range(20)]
    splits = list(training.folds(examples))
    assert sorted(e.start for _, test in splits for e in test) == [e.start for e in examples]
    assert min(abs(a.start - b.start) for fit, test in splits for a in fit for b in test) == 200


def test_units_reference_and_dead_channels_do_not_matter():
    raw = subject(channels=8)
    x = raw.get_data()
    x[:4] -= x[:4].mean(axis=0)
    x[4:7] *= 1e-8
    x[7] = 0.1875
    raw[:, :] = x
    assert trained(raw, **TIMING)[1].trials == 1


def test_calibration_takes_effect_at_a_sample_that_chunks_and_late_markers_do_not_move():
    raw = subject(trials=14)
    steps = [{"use": "decode", "events": ["a", "b"], "calibration": 5, "hop": 0.125, **TIMING}]
    result = feed(raw, steps)["decode"]
    assert result["time"][result["ready"]][0] == 16 - 1 / RATE  # the eighth cue, and 2 s
    assert (result["probability"][~result["ready"]] == 0.5).all()
    assert result["trials"]["reason"].values.tolist() == ["calibration"] * 8 + [""] * 6
    assert result["confusion"].values.tolist() == [[3, 0], [0, 3]]
    assert_same(feed(raw, steps, (1, 0, 7, 128), late=[0.99, 0])["decode"], result)


def test_the_demo_calibrates_itself_and_then_decodes():
    result = neurotide.analyze(scenarios.make("bci", 7).raw(57), "bci")["decode"]
    assert result["confusion"].values.tolist() == [[3, 0], [0, 3]]
    peaks = np.abs(result["patterns"][0, [0, -1]]).idxmax("channel")
    assert peaks.values.tolist() == ["C4", "C3"]


def test_a_calibration_that_never_ends_says_why(caplog):
    steps = [{"use": "decode", "events": ["a", "B"], "calibration": 5, **TIMING}]
    assert not neurotide.analyze(subject(), steps)["decode"]["ready"].any()
    assert "'B' never came" in caplog.text and "it had 6 of a, 0 of B" in caplog.text


def test_a_model_of_the_first_format_still_decodes_with_channels_in_any_order():
    raw = subject(seed=2, channels=4)
    steps = [{"use": "decode", "model": FORMAT_1, "events": ["b", "a"]}]
    result = neurotide.analyze(raw, steps)["decode"]
    assert result["confusion"].values.tolist() == [[6, 0], [0, 6]]
    raw.reorder_channels(raw.ch_names[::-1])
    assert_same(neurotide.analyze(raw, steps)["decode"], result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate": 250}, "`resample` step to 250"),
        ({"channels": ["E1", "E2", "E3", "C3"]}, "lacks: C3. Train again"),
        ({"units": ["T"] * 4}, "Correct the unit"),
        ({"version": 3, "weights": None}, "Upgrade neurotide"),
        ({"bias": [0]}, "damaged"),
        ({"filters": [[[1], [1, 2]]]}, "damaged"),
        (pickle.dumps({"format": "neurotide decoder"}), "cannot be read as a decoder"),
        (b"", "cannot be read as a decoder"),
        (None, "There is no model"),
    ],
)
def test_a_model_that_does_not_fit_is_refused_with_a_remedy(tmp_path, change, message):
    if isinstance(change, dict):
        change = json.dumps(json.loads(FORMAT_1.read_text()) | change).encode()
    if change is not None:
        (tmp_path / "m.json").write_bytes(change)
    with pytest.raises(NeurotideError, match=message):
        neurotide.analyze(subject(trials=1), [{"use": "decode", "model": tmp_path / "m.json"}])
