import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtTest import QTest

import neurotide
from streamer.chunk import Gap
from tests.processors.fns import direct
from tests.sinks.viewer.harness import viewing
from tests.support import make_raw

STEP = {"use": "fns", "window": 1.0}


def delayed(seconds):
    """At 100 Hz, E2 follows E1 by 30 ms and E3 by 80 ms. E4 is flat."""
    x = np.random.default_rng(0).standard_normal(100 * seconds + 8)
    data = np.c_[x[8:], x[5:-3], x[:-8], 0 * x[8:]] * 1e-5
    return data + direct.walks(len(data), 4) * [0.1, 0.1, 0.1, 0]


def click(matrix, row, column):
    place = matrix.plot.getViewBox().mapViewToScene(QPointF(column, row))
    where = matrix.plot.mapFromScene(place)
    QTest.mouseClick(matrix.plot.viewport(), Qt.MouseButton.LeftButton, pos=where)


def test_a_click_shows_the_surface_and_the_course_of_any_pair():
    raw = make_raw(delayed(4), 100)
    expected = neurotide.analyze(raw, [STEP | {"pairs": [["E3", "E2"]]}])["fns"]
    with viewing([STEP | {"surfaces": []}], raw) as rig:
        panel = rig.panel("fns")
        assert "Waiting" in panel.notes[0].text()
        rig.play()
        click(panel.lags, 2, 1)
        rig.draw()
        np.testing.assert_allclose(panel.surface.q, expected["q"][-1, 0], atol=1e-5)
        assert panel.surface.ring.getData()[0] == pytest.approx([-50])
        assert "at -50 ms (E3 is later)" in panel.notes[0].text()
        np.testing.assert_allclose(panel.lag_curve.getData(), [[-3, -2, -1, 0], [-50] * 4], 0, 1e-4)
        np.testing.assert_allclose(panel.asymmetry_curve.yData, expected["asymmetry"][:, 0], 1e-6)
        assert np.sign(panel.lags.values[[0, 1, 2], [1, 2, 0]]).tolist() == [1, 1, -1]
        assert panel.asymmetries.values[1, 2] == pytest.approx(expected["asymmetry"].item(-1))

        rig.window.view.choose("E4")
        rig.draw()
        assert "E4: flat" in panel.notes[0].text()
        assert np.isnan(panel.surface.q).all()
        assert np.isnan(panel.asymmetries.values[3]).all()


def test_listed_pairs_that_change_and_a_gap():
    data = delayed(12)
    data[900:, 1] = data[900:, 2]
    steps = [STEP | {"pairs": [["E1", "E2"], ["E3", "E1"]], "baseline": 8}]
    with viewing(steps, make_raw(data, 100)) as rig:
        panel = rig.panel("fns")
        rig.play(4)
        assert "lagged not yet" in panel.notes[1].text()
        rig.play(4)
        assert "no baseline yet" in panel.notes[1].text()
        rig.engine.feed(Gap(800, 100, "test"))
        rig.at = 900
        rig.play()
        assert "lagged 2 of 2, different not yet  ·  rings: 1 changed" in panel.notes[1].text()
        assert np.transpose(panel.asymmetries.rings.getData()).tolist() == [[1, 0]]
        assert np.transpose(panel.lags.dots.getData()).tolist() == [[1, 0], [2, 0]]
        assert panel.lag_curve.opts["connect"].tolist().count(False) == 1
        panel.choose(1, 2)
        rig.draw()
        assert "not among the step's pairs" in panel.notes[0].text()
