"""The panels and the report sections of the everyday measures."""

import mne
import numpy as np
import pytest

import neurotide
from sim.scenarios._parts.eeg import CAP_32, cap_info
from tests.neurotide.report.pages import Page, analyzed
from tests.sinks.viewer.harness import viewing

STEPS = [
    {"use": "clean", "interpolate": ["Cz"]},
    {"use": "power", "events": ["go"], "tmax": 2},
    {"use": "connectivity", "measure": "imaginary", "window": 4},
    {"use": "phase", "channels": ["O1"], "calibration": 0, "target": 180, "ahead": 0.02},
]


@pytest.fixture(scope="module")
def raw():
    """Alpha at O1, and a quarter period later at O2. It halves at the marker."""
    time = np.arange(1600) / 200
    data = 3e-6 * np.random.default_rng(0).standard_normal((32, len(time)))
    for name, wave in (("O1", np.cos), ("O2", np.sin)):
        data[CAP_32.index(name)] += np.where(time < 5, 4e-5, 2e-5) * wave(21 * np.pi * time)
    raw = mne.io.RawArray(data, cap_info(CAP_32, 200), verbose="error")
    return raw.set_annotations(mne.Annotations([5], 0, ["go"]))


def test_the_panels(raw):
    expected = neurotide.analyze(raw, STEPS)
    with viewing(STEPS, raw) as rig:
        rig.window.view.choose("O1")
        for name in ("clean", "phase", "power"):
            power = rig.panel(name)
        assert "not yet" in power.figures["change"].caption.text()
        assert "Waiting" in rig.panel("connectivity").note.text()
        rig.play()
        assert "O1: peak at 10.5 Hz" in rig.panel("power").note.text()
        assert power.figures["change"].values[-1, 0] == pytest.approx(-75, abs=2)

        panel, first, second = rig.panel("connectivity"), *map(CAP_32.index, ("O1", "O2"))
        panel.choose(second, first)
        rig.draw()
        value = expected["connectivity"]["value"].sel(pair="O1-O2", band="alpha").values
        np.testing.assert_allclose(panel.own.yData, value)
        assert panel.matrix.values[first, second] == -panel.matrix.values[second, first] > 0.5

        panel = rig.panel("phase")
        assert (panel.marks.getData()[1] < 0).all() and len(panel.marks.getData()[1])
        assert panel.bars.opts["x"][np.argmax(panel.bars.opts["height"])] == 0
        assert "Splines stand in for Cz" in rig.panel("clean").notes.text()


def test_the_report(raw, tmp_path):
    page = Page(analyzed(tmp_path, raw, STEPS))
    assert float(page["Power"].row("O1")[-2]) == pytest.approx(10.5, abs=0.1)
    assert page["Power"].row("go") == ["1", "0"] and len(page["Power"].pictures) == 4
    assert page["Connectivity"].rows[1][0] == "O1-O2"
    assert page["Phase"].facts["within 45°"] == "100%"
    assert "could not be made" not in page.html
