import mne
import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtTest import QTest
from scipy.signal import butter, sosfiltfilt

from sim import scenarios
from sim.scenarios.tomography import RHYTHMS
from tests.sinks.viewer.harness import viewing


def test_the_slices_follow_each_rhythm_of_the_demo_and_then_the_mouse():
    steps = [{"use": "tomography", "window": 4, "fmax": 30, "spacing": 0.005}]
    with viewing(steps, scenarios.make("tomography", 5).raw(8)) as rig:
        rig.play(1)
        panel = rig.panel("tomography")
        assert "Waiting for the first window" in panel.note.text()
        assert panel.slices[0].anatomy.image.max() > 200
        rig.play()
        panel.span.setCurrentIndex(1)
        to_mri = 1000 * panel._standing["head_to_mri"][:3]
        for rhythm in RHYTHMS:
            panel.band.setCurrentIndex(panel.band.findData(rhythm.band))
            rig.draw()
            assert np.linalg.norm(panel.point - to_mri @ [*rhythm.position, 1]) < 10
            freqs, amplitudes = panel.partial.getData()
            assert abs(freqs[amplitudes.argmax()] - rhythm.frequency) <= 0.5
            assert all(0.8 < slice_.energy.image.max() < 1.2 for slice_ in panel.slices)
        assert "Mean of 5 windows" in panel.note.text()

        axial, height = panel.slices[2].plot, panel.point[2]
        pixel = axial.mapFromScene(axial.getViewBox().mapViewToScene(QPointF(40, -60)))
        QTest.mouseClick(axial.viewport(), Qt.MouseButton.LeftButton, pos=pixel)
        rig.draw()
        np.testing.assert_allclose(panel.point, [40, -60, height], atol=1.5)
        assert not panel.follow.isChecked()
        assert panel.partial.getData()[1].max() < amplitudes.max() / 2


def test_the_contrast_waits_for_both_conditions_and_then_finds_what_rose():
    raw = scenarios.make("tomography", 5).raw(11)
    alpha = next(rhythm for rhythm in RHYTHMS if rhythm.band == "alpha")
    stop = butter(4, (7, 13), "bandstop", fs=raw.info["sfreq"], output="sos")
    raw.apply_function(lambda x: np.where(raw.times < 4, sosfiltfilt(stop, x), x))
    raw.set_annotations(mne.Annotations([0, 4], 0, ["open", "closed"]))
    step = {"use": "tomography", "window": 4, "fmax": 30, "spacing": 0.005, "model": "patches"}
    with viewing([step | {"events": ["closed", "open"]}], raw) as rig:
        rig.play(7)
        panel = rig.panel("tomography")
        panel.span.setCurrentText("closed over open")
        rig.draw()
        assert "Not yet: the conditions have had 0 and 1 windows" in panel.note.text()
        rig.play()
        to_mri = 1000 * panel._standing["head_to_mri"][:3]
        assert np.linalg.norm(panel.point - to_mri @ [*alpha.position, 1]) < 20
        assert all(0.8 < slice_.energy.image.max() <= 1 for slice_ in panel.slices)
