import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

from sinks.viewer.panels.emsica.render import Mesh, camera, render
from tests.processors.emsica import toy
from tests.sinks.viewer.harness import viewing


def coloured(brain):
    """The mean (x, y) of the pixels that are not grey, from −1 to 1 with y up, and their number."""
    brain.grab()
    rows, columns = np.nonzero(np.ptp(brain.pixels[..., :3], axis=2) > 40)
    middle = np.array([columns.sum(), -rows.sum()]) / max(1, len(rows))
    return 2 * middle / len(brain.pixels) + (-1, 1), len(rows)


@pytest.mark.parametrize("meshed", [True, False])
def test_the_nearest_surface_is_drawn_where_it_belongs(meshed):
    cortex = toy.cortex()
    mesh = Mesh(
        cortex.positions, cortex.triangles[: None if meshed else 0], cortex.hemisphere, cortex.depth
    )
    x, y, z = (cortex.positions - cortex.positions.mean(axis=0)).T
    from_left = camera(-90, 0)
    front, up = (render(mesh, False, None, from_left, v, 64)[..., 0] for v in (y, z))
    assert front[:, :28].sum() > 0 > front[:, 36:].sum() and up[:28].sum() > 0 > up[36:].sum()
    assert render(mesh, False, 1, from_left, x, 64)[..., 0].min() >= 0
    if meshed:
        assert render(mesh, False, None, from_left, x, 64)[32, 32, 0] == pytest.approx(
            x.min(), 0.05
        )


def test_the_panel_shows_components_and_instants_on_a_brain_that_turns(tmp_path):
    step = {"use": "emsica", "head": str(toy.write_head(tmp_path)), "calibration": 12}
    with viewing([step | {"components": 5}], toy.recording(22)) as rig:
        rig.play(2, chunk=1)
        panel = rig.panel("emsica")
        brain = panel.brain
        assert "Calibrating" in panel.note.text() and coloured(brain)[1] == 0
        assert brain.pixels[..., 3].any()

        rig.play(11, chunk=1)
        assert "Stability: not yet known" in panel.note.text()
        rig.play(chunk=1)
        rig.engine.finish()
        rig.settle()
        rated = panel.model["stability"]
        pale = [panel.entries.item(k + 1).foreground().color().lightness() > 100 for k in range(5)]
        assert pale == (rated < 0.8).tolist() and 0 < sum(pale) < 5
        assert f"Stability: {rated[panel.entries.currentRow() - 1]:.2f}" in panel.note.text()
        texts = [panel.entries.item(row).text() for row in range(panel.entries.count())]
        assert len(texts) == 6 and sum("blink" in text for text in texts) == 1
        chosen = panel.entries.currentRow() - 1
        np.testing.assert_array_equal(
            panel.curves[0].yData[:-1], panel.activation.values[:-1, chosen]
        )
        assert panel.power.xData.max() == 45 and panel.scalp.pixels is not None

        panel.views.setCurrentText("Top")
        (x, _), area = coloured(brain)
        peak = panel.model["position"][panel.model["maps"][:, chosen].argmax()]
        assert area > 0 and x * peak[0] > 0
        panel.threshold.setValue(6)
        rig.draw()
        assert 0 < coloured(brain)[1] < area

        QTest.mousePress(brain, Qt.MouseButton.LeftButton, pos=QPoint(10, 50))
        QTest.mouseMove(brain, QPoint(370, 50))
        QTest.mouseRelease(brain, Qt.MouseButton.LeftButton, pos=QPoint(370, 50))
        assert coloured(brain)[0][0] * x < 0 and panel.views.currentText() == "As turned"

        spot = panel.course.mapFromScene(panel.course.getViewBox().mapViewToScene(QPoint(-2, 0)))
        QTest.mouseClick(panel.course.viewport(), Qt.MouseButton.LeftButton, pos=spot)
        rig.draw()
        assert "All components but blinks" in panel.note.text()
        assert panel.cursor_line.value() == pytest.approx(-2, abs=0.05)
