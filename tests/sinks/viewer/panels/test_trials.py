import numpy as np
import pytest

import neurotide
from sim import scenarios
from tests.processors.decode.subjects import TIMING, subject
from tests.sinks.viewer.harness import viewing


def test_epochs_show_the_running_average_of_the_chosen_channel():
    raw = scenarios.make("bci", 0).raw(16)
    steps = [{"use": "epochs", "events": ["left", "right", "never"], "tmin": -1.0}]
    average = neurotide.analyze(raw, steps)["epochs"]["average"]
    with viewing(steps, raw) as rig:
        assert "Waiting for the first trial" in rig.panel("epochs").notes[0].text()
        rig.play(chunk=1)
        rig.window.view.choose("Pz")
        panel = rig.panel("epochs")
        curves = [curve.getData()[1] for curve in panel.curves[:2]]
        np.testing.assert_allclose(curves, 1e6 * average.sel(channel="Pz")[:2])
        assert "dropped: incomplete 1" in panel.notes[0].text()
        assert panel.image.image.shape == (3, average.sizes["lag"])
        assert panel.maps[2].pixels is None


def test_stages_show_the_average_or_the_latest_trial():
    raw = scenarios.make("stages", 0).raw(12)
    steps = [{"use": "bands", "freqs": 24}, {"use": "stages", "events": ["left", "right"]}]
    alpha = neurotide.analyze(raw, steps)["stages"]["intensity"].sel(channel="Oz", band="alpha")
    with viewing(steps, raw) as rig:
        rig.panel("stages")
        rig.play(chunk=1)
        for choice, expected in enumerate([alpha.mean("time"), alpha[-1]]):
            rig.panel("stages").shown.setCurrentIndex(choice)
            titles = [float(head.title) for head in rig.panel("stages").maps[2]]
            assert titles == pytest.approx(expected.values, abs=0.006)


def test_a_decoder_shows_its_calibration_and_then_its_decision_and_score():
    steps = [{"use": "decode", "events": ["a", "b"], "calibration": 5, **TIMING}]
    with viewing(steps, subject()) as rig:
        assert rig.panel("decode").decision.text() == "Waiting for a full window"
        rig.play(6, chunk=1)
        assert rig.panel("decode").decision.text() == "Calibrating: trial 4"
        rig.play(chunk=1)
        panel = rig.panel("decode")
        assert panel.decision.text() == "b" and panel.bars.opts["width"][1] > 0.9
        assert "4 of 4 cued trials right" in panel.notes[0].text()
        assert np.shape(panel.maps) == (2, 4)
