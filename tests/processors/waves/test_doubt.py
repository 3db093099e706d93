"""The rivals of a wave, and the doubt in its direction."""

import itertools
from types import SimpleNamespace

import mne
import numpy as np
import pytest

import neurotide
from benchmarks.localisation import _cortical
from processors.dipoles.background import Noise, Segments
from processors.head import load_head
from processors.waves.pairs import Pairs
from sim.cortical import Brain, pulse
from sim.info import describe
from sinks.display.fans import fan
from tests.processors.events import brain, simulated

FAST = np.resize([0.3, 0.5, 0.7], 24)


def waves(raw, at, **settings):
    return neurotide.analyze(raw, [{"use": "waves", "at": list(at), **settings}])["waves"]


def test_the_search_finds_what_trying_every_pair_does():
    head = load_head("template", describe(brain().info, "test"))
    some = np.arange(0, len(head.cortex), 400)
    free, places = head.free[some], head.cortex.positions[some]
    pairs = Pairs(SimpleNamespace(free=free, cortex=SimpleNamespace(positions=places)))
    noise, rng = Noise.unknown(head.sensors, Segments(1000.0)), np.random.default_rng(0)
    planes = np.linalg.svd(free @ noise.whitener.T, full_matrices=False)[2][:, :2]
    turns = np.linspace(0, np.pi, 24, endpoint=False)
    fields = np.column_stack([np.cos(turns), np.sin(turns)]) @ planes  # (place, turn, rank)
    data = rng.standard_normal((5, 2)) @ fields[[7, 30], [3, 15]]
    data += 0.03 * rng.standard_normal(data.shape)
    best, seen = 0.0, fields @ data.T
    for i, j in itertools.combinations(range(len(places)), 2):
        if np.linalg.norm(places[i] - places[j]) >= 0.02:
            cosine = fields[i] @ fields[j].T
            each = (seen[i] ** 2).sum(axis=1)[:, None] + (seen[j] ** 2).sum(axis=1)
            best = max(best, ((each - 2 * cosine * (seen[i] @ seen[j].T)) / (1 - cosine**2)).max())
    assert pairs.explained(data, noise) == pytest.approx(best, rel=0.003)


@pytest.fixture(scope="module")
def eeg(data):
    raw = neurotide.read(data / "eegmmidb/S002R04.edf")
    return raw, Brain(raw.info)


def added(eeg, sources, levels, **settings):
    raw, model = eeg
    events = model.signals(sources, _cortical.times(raw.info["sfreq"]))
    return waves(
        *_cortical.recording(raw.info, raw.get_data(tmax=40).T, events, levels), **settings
    )


def test_in_real_eeg_two_static_sources_in_turn_are_no_wave(eeg):
    found = added(eeg, _cortical.pairs(eeg[1], np.random.default_rng(1), 24), 7)
    assert ((found["evidence"] >= 11) & found["resolved"]).sum() >= 16
    assert found["is_wave"].sum() <= 2 and (found["rival"] == "pair").sum() >= 14


def test_in_real_eeg_waves_stay_and_their_directions_lie_within_the_error(eeg):
    sets = [_cortical.waves(eeg[1], np.random.default_rng(seed), FAST) for seed in (1, 2, 3)]
    sources, template = [source for own in sets for source in own], added(eeg, sets[0], 3)
    each = [added(eeg, own, 3, own_folds=True) for own in sets]
    own = {
        key: np.concatenate([r[key] for r in each])
        for key in ("is_wave", "direction", "direction_error")
    }
    called = own["is_wave"]
    missed = np.arccos((own["direction"] * [s.direction for s in sources]).sum(axis=1))
    assert called.mean() > 0.6 and (missed <= own["direction_error"])[called].mean() >= 0.8
    assert np.median(own["direction_error"][called]) < np.radians(45)
    assert template["direction_error"][called[:24]].median() > np.radians(90)
    np.testing.assert_array_equal(each[0]["direction"], template["direction"])


def test_real_blinks_are_no_waves(data):
    raw = neurotide.read(data / "eegmmidb/S001R03.edf")
    found = waves(raw, _cortical.blinks(raw))
    assert len(found["time"]) > 30 and not found["is_wave"].any()
    assert (found["rival"] == "eyes").mean() > 0.5


def test_an_event_that_no_cortex_makes_is_unexplained():
    raw, *_ = simulated([None])
    fields = np.random.default_rng(0).standard_normal((102, 2)) * 20 * raw.get_data().std()
    courses = [pulse(raw.times - at) for at in (4.996, 5.004)]
    found = waves(mne.io.RawArray(raw.get_data() + fields @ courses, raw.info, verbose=False), [5])
    assert (found["rival"], found["is_wave"]) == ("unexplained", False)
    assert found["direction_error"] == np.pi


def test_with_no_background_the_doubt_is_unknown():
    raw, times, _ = simulated([0.5], level=30)
    found = waves(raw.copy().crop(times[0] - 0.1, times[0] + 0.14), [0.1])
    assert found["fitted"] and np.isnan(found["direction_error"]) and not found["is_wave"]


def test_a_fan_is_a_wedge_from_the_side_and_a_disc_from_the_front():
    wedge = fan(np.array([1.0, 0, 0]), 0.5)
    angles = np.arctan2(wedge[:, 1], wedge[:, 0])
    np.testing.assert_allclose([angles.min(), angles.max()], [-0.5, 0.5], atol=0.01)
    radii = np.linalg.norm(fan(np.array([0, 0, 1.0]), 0.5), axis=1)
    np.testing.assert_allclose(radii, np.sin(0.5))
