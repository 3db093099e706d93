from contextlib import contextmanager

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from sinks.viewer import participant
from sinks.viewer.panels.quality import STATES
from tests.processors.feedback.signals import Eeg
from tests.sinks.viewer.harness import viewing
from tests.support import wait_until

PROTOCOL = {"use": "feedback", "channels": ["O1", "O2"], "baseline": 3, "train": 5, "rest": 2}


def subject():
    return Eeg(10).sine(10, 20, 4).noise(40, 6, 6.5, on=["C3", "P7"])


def test_the_panels_show_the_faults_and_the_reward():
    raw = subject().fill(187_500, on=["C4"]).sine(50, 30, on=["Fp1"]).raw()
    with viewing([{"use": "quality"}, PROTOCOL | {"inhibit": "beta2"}], raw) as rig:
        rig.play(7.8)
        panel = rig.panel("quality")
        assert "Railed: C4" in panel.faults.text() and "Mains: Fp1" in panel.faults.text()
        assert panel.map.title == "6 of 8 channels are good"
        colours = {"#{:02x}{:02x}{:02x}".format(*rgba) for rgba in panel.map.pixels[96]}
        assert STATES["railed"][0] in colours and STATES["flat"][0] not in colours
        panel = rig.panel("feedback")
        assert panel.headline.text().startswith("Training block 1  ·  1 s left")
        assert panel.value.getData()[1][-1] == pytest.approx(20, rel=0.1)


def test_the_panels_bear_a_dead_channel_without_a_place():
    raw = Eeg(3, names=["<b>"]).fill(np.nan).raw()
    with viewing([{"use": "quality"}, {"use": "feedback", "baseline": 1}], raw) as rig:
        rig.play()
        assert "Flat: <b>" in rig.panel("quality").faults.text()
        assert "paused: flat" in rig.panel("feedback").headline.text()


@contextmanager
def watching(rig, step=None):
    screen = participant.Screen(rig.publisher.address, step)
    screen.timer.stop()
    screen.show()
    try:
        first = screen.message
        wait_until(lambda: rig.settle() or screen.tick() or screen._step or screen.message != first)
        yield screen
    finally:
        screen.close()


def look(rig, screen, seconds):
    """Play on, in short pieces until the screen has heard; and the colour beside the cross."""
    rig.play(seconds)
    screen.row = None
    wait_until(lambda: rig.play(0.02) or screen.tick() or screen.row)
    return screen.grab().toImage().pixelColor(screen.width() // 2 + 12, screen.height() // 2 + 12)


def test_the_participants_screen(monkeypatch):
    with viewing([PROTOCOL], subject().raw()) as rig, watching(rig) as screen:
        assert look(rig, screen, 1).name() == participant.BACKGROUND
        assert look(rig, screen, 5 - rig.at / 250).name() == participant.REWARD
        assert look(rig, screen, 6.3 - rig.at / 250).name() == participant.PAUSED
        assert look(rig, screen, 8.5 - rig.at / 250).name() == participant.BACKGROUND
        assert screen.row["phase"] == "rest"
        monkeypatch.setattr(participant, "_STALE", 0.0)
        wait_until(lambda: screen.tick() or screen.row is None)
        assert screen.message == "Waiting for the signal"
        QTest.keyClick(screen, Qt.Key.Key_F)
        assert screen.isFullScreen()
        QTest.keyClick(screen, Qt.Key.Key_Escape)
        assert not screen.isVisible()


def test_sham_looks_the_same_to_both(tmp_path):
    subject().raw().save(tmp_path / "s_raw.fif", fmt="double", verbose="error")
    sham = PROTOCOL | {"sham": tmp_path / "s_raw.fif"}
    seen = []
    for step, eeg in ((PROTOCOL, subject()), (sham, Eeg(10, seed=3))):
        with viewing([step], eeg.raw()) as rig, watching(rig) as screen:
            look(rig, screen, 0)
            rig.play(5 - rig.at / 250)
            wait_until(lambda s=screen: s.tick() or (s.row and s.row["remaining"] < 3.01))
            seen.append((screen.grab().toImage(), rig.panel("feedback").grab().toImage()))
    assert seen[0] == seen[1]


@pytest.mark.parametrize(
    ("steps", "asked", "message"),
    [([{"use": "quality"}], None, "no feedback step"), ([PROTOCOL], "fedback", "Did you mean")],
)
def test_the_screen_says_why_it_is_empty(steps, asked, message):
    with viewing(steps, Eeg(1).raw()) as rig, watching(rig, asked) as screen:
        assert message in screen.message
