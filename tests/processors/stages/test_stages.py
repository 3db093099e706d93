import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neurotide
from neurotide import NeurotideError
from processors.stages.onset import OnsetFinder
from sim import scenarios
from sim.scenarios.stages import PATTERNS
from tests.processors.epochs.cued import feed, marked
from tests.support import assert_same, chunkings, make_raw

RATE = 250
LIVE = {"use": "bands", "freqs": 24}


def stages(bands=LIVE, **settings):
    return [bands, {"use": "stages", "events": "go", **settings}]


def subject(cues, bursts, seconds=20, onsets=()):
    """One EEG channel and an EMG with bursts of 0.4 s."""
    data = 4e-6 * np.random.default_rng(1).standard_normal((seconds * RATE, 2))
    for burst in bursts:
        data[round(burst * RATE) :][: RATE * 4 // 10, 1] *= 15
    raw = make_raw(data, RATE, ["Cz", "arm"], ["eeg", "emg"])
    return marked(raw, [(time, "go") for time in cues] + [(time, "move") for time in onsets])


@pytest.mark.parametrize("mode", ["exact", "live"])
def test_the_simulated_onsets_and_order_of_patterns_are_found(mode):
    raw = scenarios.make("stages", 11).raw(44)
    steps = stages({"use": "bands", "mode": mode}, events={"any": ["left", "right"]})
    result = neurotide.analyze(raw, steps)["stages"]
    truth = raw.annotations.onset[raw.annotations.description == "onset"]
    assert result["kept"].all()
    np.testing.assert_allclose(result["time"] + result["onset"], truth, rtol=0, atol=0.02)
    for stage, (band, _, site) in enumerate(PATTERNS, start=1):
        course = result["average"].sel(condition="any", band=band, channel=site)
        assert course.idxmax("stage") == stage
        assert course.max() > 0.4


@pytest.mark.parametrize("rate", [250, 1000, 5000])
@pytest.mark.parametrize("rise", [0.001, 0.06])
def test_an_onset_is_found_under_an_offset_a_drift_and_mains(rate, rise):
    rng, finder = np.random.default_rng(2), OnsetFinder(rate, 3.0)
    time = np.arange(-finder.before, rate) / rate
    nuisance = 0.03 + 1e-3 * time + 50e-6 * np.sin(2 * np.pi * 60 * time)
    for onset in rng.uniform(0.15, 0.7, 5):
        rest = 4e-6 * rng.standard_normal((len(time), 2)) + nuisance[:, None]
        assert finder(rest) is None
        rest[:, 1] += 80e-6 * ((time - onset) / rise).clip(0, 1) * rng.standard_normal(len(time))
        assert finder(rest) / rate == pytest.approx(onset, abs=0.02)


def test_a_stage_is_the_integral_of_the_intensity_over_its_length():
    raw = subject([5, 9], [], onsets=[5.332, 10.5])
    tree = neurotide.analyze(raw, stages({**LIVE, "mode": "exact"}, onset="move"))
    frames, result = tree["bands"]["intensity"], tree["stages"]
    np.testing.assert_allclose(result["onset"], [0.332, 1.5])
    for cue, onset, ours in zip([5, 9], result["onset"].values, result["intensity"], strict=True):
        instants = cue + onset * (np.arange(40000) + 0.5) / 40000
        plain = frames.sel(time=instants, method="nearest").values.reshape(4, -1, 1, 6)
        np.testing.assert_allclose(ours, plain.mean(axis=1, dtype=float), atol=1e-3)
    np.testing.assert_allclose(result["average"][0], result["intensity"].mean("time"), atol=1e-6)


def test_every_cue_is_accounted_for():
    raw = subject([0.1, 3, 6, 9, 9.5, 13, 16, 19.5], [3.5, 5.9, 10, 13.5, 16.5])
    raw[1, 13 * RATE], raw[0, round(16.2 * RATE)] = np.nan, np.nan
    result = neurotide.analyze(raw, stages())["stages"]
    reasons = ["incomplete", "", "early onset", "no onset", "", "bad sample", "", "incomplete"]
    assert result["reason"].values.tolist() == reasons
    assert np.flatnonzero(result["bad"]).tolist() == [6]
    assert np.flatnonzero(result["edge"]).tolist() == [1]
    np.testing.assert_allclose(result["average"][0], result["intensity"][[1, 4]].mean("time"), 1e-6)


@settings(max_examples=8)
@given(chunkings, st.sampled_from([0, 0.99]), st.sampled_from([{}, {"onset": "move"}]))
def test_neither_chunks_nor_late_markers_change_the_maps(sizes, late, source):
    moves = [1.5, 6.4, 9.9]
    raw, gap = subject([1, 3.5, 6, 8], moves, 12, moves), (7 * RATE, 7 * RATE + 2)
    expected = feed(raw, stages(**source), gap=gap)["stages"]
    assert expected["reason"].values.tolist() == ["", "no onset", "incomplete", ""]
    assert_same(feed(raw, stages(**source), sizes, gap, [late])["stages"], expected, 1e-6)


def test_a_missing_onset_marker_is_reported(caplog):
    result = neurotide.analyze(subject([2], [], 6, [2.5]), stages(onset="moved"))["stages"]
    assert result["reason"].item() == "no onset"
    assert "'moved' never came. These did: 'go' (1×), 'move' (1×)" in caplog.text


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (stages()[1:], 'Put a step use = "bands"'),
        ([{"use": "pick", "channels": "eeg"}, *stages()], "no EMG channel"),
        (stages(events=None), "`events` is missing"),
        (stages(onset="go"), "both `events` and `onset`"),
        (stages(onset="move", emg="arm"), "either `emg`"),
        (stages(shortest=3), "under `longest`"),
    ],
)
def test_wrong_settings_name_the_remedy(steps, message):
    with pytest.raises(NeurotideError, match=message):
        neurotide.analyze(subject([1], [], 2), steps)
