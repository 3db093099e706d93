from functools import partial

import numpy as np
import pytest

import neurotide
from sim.cortical import pulse
from streamer.errors import NeurotideError
from tests.processors.events import simulated
from tests.support import assert_same, feed


def waves(raw, at, **settings):
    return neurotide.analyze(raw, [{"use": "waves", "at": at, **settings}])["waves"]


@pytest.mark.parametrize(
    ("options", "sign"),
    [({}, 1), ({"rate": 250.0}, -1), ({"noise": 0}, 1), ({"shape": partial(pulse, width=0.06)}, 1)],
    ids=["plain", "inward at 250 Hz", "no noise", "wide"],
)
def test_a_wave_is_measured_and_a_static_source_is_not_taken_for_one(options, sign):
    raw, times, sources = simulated([0.5, None], level=30, **options)
    raw.apply_function(lambda x: sign * x)
    found = waves(raw, [times[0] + 0.0124, times[1]])
    assert found["is_wave"].values.tolist() == [True, False]
    assert found["r2"].min() > 0.6
    wave = found.to_dataset().isel(time=0)
    assert wave["resolved"]
    assert wave["speed"] == pytest.approx(0.5, abs=0.21)
    assert wave["time"] + wave["onset"] == pytest.approx(times[0] - 0.01, abs=0.003)
    assert wave["direction"].values @ sources[0].direction > 0.8
    assert np.linalg.norm(wave["origin"] - sources[0].origin) < 0.006


def test_the_papers_course_and_the_chosen_speeds():
    raw, times, _ = simulated([0.4], shape=None)
    found = waves(raw, times, course="periodic", speeds=[0.8, 0.01, 0.4])
    assert (found["speed"], found["is_wave"]) == (0.4, True)
    slow = waves(raw, times, course="periodic", speeds=[0.05])
    assert not slow["resolved"] and not slow["is_wave"]


def test_after_dipoles_it_gives_the_same_for_any_chunking_and_a_table_of_clusters():
    raw, times, _ = simulated([0.3, 0.3, None], level=30)
    pipeline = [{"use": "dipoles", "at": times, "cluster_size": 3}, {"use": "waves"}]
    found = feed(raw, pipeline, (3, 250, 0, 1300))["waves"]
    alone = waves(raw, times)
    alone["cluster"] = found["cluster"]
    assert_same(found, alone)
    table = found["clusters"].to_dataset().sel(cluster=0)
    assert (table["count"], table["explained"], table["waves"]) == (3, 1, 2 / 3)
    assert table["r2"].sum() == table["directions"].sum() == 3
    assert table["directions"].values @ np.arange(9) == found["n_directions"].sum()


def test_detected_spikes_are_fitted():
    raw, times, _ = simulated([0.5] * 3, level=12)
    results = neurotide.analyze(raw, [{"use": "spikes"}, {"use": "waves", "radius": 0.005}])
    np.testing.assert_array_equal(results["waves"]["time"], results["spikes"]["time"])
    assert results["waves"]["is_wave"].sel(time=times[0], method="nearest", tolerance=0.02)


def test_noise_a_flat_signal_and_an_event_with_no_background_are_no_waves():
    raw, *_ = simulated([None])
    found = waves(raw, [0.1, 0.4, 1.0, 3.0, 5.0])
    assert np.isfinite(found["evidence"]).all()
    assert np.isnan(waves(raw.copy().crop(0, 0.3), [0.1])["evidence"][0])
    assert not found["is_wave"].any()
    assert found["r2"][2:].max() < 0.6
    assert not waves(raw.apply_function(lambda x: 0 * x), [5.0])["fitted"]


@pytest.mark.parametrize("speeds", [[], [0.0], [float("nan")], [100.0]])
def test_wrong_speeds_are_refused(speeds):
    with pytest.raises(NeurotideError, match="speeds"):
        waves(simulated([None])[0], [6.0], speeds=speeds)
