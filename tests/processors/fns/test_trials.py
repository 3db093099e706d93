import mne
import numpy as np
import pytest

import neurotide
from neurotide.pipeline import load
from sim.info import describe
from sinks.results.dataset import Collector
from streamer.chunk import Chunk, Gap, Marker
from streamer.engine.core import Engine
from tests.processors.fns import direct
from tests.support import assert_same, make_raw

RATE, ONSETS = 200, 1 + 0.7 * np.arange(30)
STEP = {"use": "fns", "marker": "flash", "window": 0.5, "offset": -0.1}


def evoked():
    """A response that reaches E2 20 ms after E1, under a stronger signal that they share."""
    rng = np.random.default_rng(0)
    data = 2 * rng.standard_normal((23 * RATE, 1)).repeat(2, axis=1)
    response = rng.standard_normal(70)
    for start in np.round(ONSETS * RATE).astype(int):
        data[start : start + 70, 0] += response
        data[start + 4 : start + 74, 1] += response
    return data


def analyze(data, onsets=ONSETS, chunk=None, **settings):
    raw = make_raw(data, RATE)
    raw.set_annotations(mne.Annotations([*onsets, 5.0], 0, ["Flash"] * len(onsets) + ["rest"]))
    return neurotide.analyze(raw, [STEP | settings], chunk=chunk)["fns"]


def trials(data):
    return np.array([data[at - 20 : at + 80].T for at in np.round(ONSETS * RATE).astype(int)])


def test_the_average_uncovers_a_delay_that_single_trials_hide():
    data = evoked()
    mean, single = analyze(data), analyze(data, average=False)
    np.testing.assert_allclose(mean["time"], ONSETS + 0.4 - 1 / RATE)
    assert mean["trials"][:, 0].values.tolist() == list(range(1, 31))
    assert (mean["lag"][-1], single["lag"].median()) == (0.02, 0)
    for result, window in ((mean, trials(data).mean(axis=0)), (single, trials(data)[-1])):
        np.testing.assert_allclose(result["q"][-1, 0], direct.surface(*window, 25, 25), atol=1e-7)


@pytest.mark.parametrize("offset", [-3.0, -0.1, 2.0])
@pytest.mark.parametrize("chunk", [7, 5000])
def test_chunking_changes_nothing(chunk, offset):
    ours = analyze(evoked(), chunk=chunk, offset=offset)
    assert ours.sizes["time"] >= 27
    assert_same(ours, analyze(evoked(), offset=offset), rtol=0)


def test_a_bad_trial_is_left_out_of_its_channel_alone():
    data = evoked()
    data[[200, 340], 0] = np.nan
    result = analyze(data)
    assert result["trials"][-1].values.tolist() == [28, 30]
    assert result["bad"][:, 0].values.tolist() == [True] * 2 + [False] * 28
    q = direct.surface(trials(data)[2:, 0].mean(axis=0), trials(data)[:, 1].mean(axis=0), 25, 25)
    np.testing.assert_allclose(result["q"][-1, 0], q, atol=1e-7)


def test_late_markers_count_and_broken_trials_are_reported(caplog):
    data, collector = evoked(), Collector()
    engine = Engine(load([STEP]), describe(make_raw(data, RATE).info, "test"), [collector])
    for piece in [
        Chunk(data[:600], 0),
        [Marker(0.0, "flash"), Marker(1.0, "flash"), Marker(2.9, "flash")],
        Gap(600, 10, "test"),
        Chunk(data[610:1000], 610),
        [Marker(4.0, "flash"), Marker(4.9, "flash")],
    ]:
        engine.feed(piece)
    engine.finish()
    np.testing.assert_allclose(collector.tree["fns"]["time"], [1.395, 4.395])
    assert collector.tree["fns"]["skipped"].values.tolist() == [1, 2]
    assert "left out 3 of 5 trials" in caplog.text


def test_a_marker_that_never_comes(caplog):
    assert analyze(evoked(), marker="flush").sizes["time"] == 0
    assert "Did you mean 'Flash'?" in caplog.text
