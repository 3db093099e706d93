import mne
import numpy as np
import pytest

import neurotide
from streamer.errors import NeurotideError
from tests.processors.events import simulated
from tests.support import assert_same, feed


def dipoles(raw, **settings):
    return neurotide.analyze(raw, [{"use": "dipoles", **settings}])["dipoles"]


def test_the_somatosensory_response_lies_where_mne_fits_it(data):
    found = dipoles(data / "meg/ctf/somMDYO-18av.ds", at=[0.092])
    assert np.linalg.norm(found["position"][0] - [-0.055, 0.005, 0.096]) < 0.015


def test_events_at_one_place_are_found_accepted_and_clustered():
    raw, times, sources = simulated([None] * 4, level=15)
    at = [5.0, *np.add(times, [0, 0.019, -0.019, 0])]  # the first is noise
    found = dipoles(raw, at=at, cluster_size=3)
    errors = np.linalg.norm(found["position"][1:] - sources[0].origin, axis=1)
    assert errors.max() < 0.006
    assert (found["orientation"][1:].values @ sources[0].normals.mean(axis=0) > 0).all()
    assert found["accepted"].values.tolist() == [False, True, True, True, True]
    assert found["cluster"].values.tolist() == [-1, -1, -1, 0, 0]
    assert found["clusters"]["membership"].values.tolist() == [-1, 0, 0, 0, 0]
    assert found["clusters"]["first"].values.tolist() == [6.0]


def test_markers_give_what_their_times_do_for_any_chunking():
    raw, times, _ = simulated([None] * 2)
    times = [0.1, 1.0, *times]
    raw.set_annotations(mne.Annotations([*times, 3.0], 0, ["spike"] * 4 + ["other"]))
    by_time = dipoles(raw, at=times[::-1])
    assert by_time["fitted"].all()
    for chunk in (7, 999):
        by_marker = neurotide.analyze(raw, [{"use": "dipoles", "at": "spike"}], chunk=chunk)
        assert_same(by_marker["dipoles"], by_time)
    # Without a recording the step takes the stream for live, and prepares the noise ahead.
    assert_same(feed(raw, [{"use": "dipoles", "at": times}], (40, 0, 61))["dipoles"], by_time)


def test_each_time_gives_one_row_even_in_a_gap_or_past_the_end(caplog):
    raw, *_ = simulated([None])
    at = [0.0, 3.9, 4.2, 4.6, 6.0, 6.0, 6.499, 60.0]
    found = feed(raw, [{"use": "dipoles", "at": at[:-1]}], gap=(4000, 4500))["dipoles"]
    assert found["time"].values.tolist() == at[:-1]
    assert found["fitted"].values.tolist() == [False, True, False, True, True, True, False]
    assert found["bad"].values.tolist() == [True, True, True, True, False, False, True]
    np.testing.assert_array_equal(np.isnan(found["correlation"]), ~found["fitted"])
    assert found["skipped"] == 3
    assert "3 events" in caplog.text
    assert dipoles(raw, at=at[-1:])["fitted"].values.tolist() == [False]


def test_a_dead_channel_is_flagged_and_does_not_move_the_dipole():
    raw, times, sources = simulated([None], level=15)
    raw[int(np.abs(raw.get_data()[:, 6000]).argmax()), :] = np.nan
    found = dipoles(raw, at=times)
    assert found["bad"].all()
    assert np.linalg.norm(found["position"][0] - sources[0].origin) < 0.006


def test_a_marker_that_never_comes_is_told(caplog):
    raw, *_ = simulated([None])
    raw.set_annotations(mne.Annotations([6.0], 0, ["spike"]))
    assert dipoles(raw, at="spikes").sizes["time"] == 0
    assert "Did you mean 'spike'" in caplog.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "Put a `spikes` step"),
        ({"at": [-1.0]}, "0 or more"),
        ({"at": [float("nan")]}, "`at`"),
        ({"at": [1.0], "channels": ["MEG 0111", "MEG 0121"]}, "at least 8"),
        ({"at": [1.0], "head": "absent-fwd.fif"}, "no head model"),
    ],
)
def test_what_cannot_be_served_is_refused(settings, message):
    with pytest.raises(NeurotideError, match=message):
        dipoles(simulated([None])[0], **settings)
