"""The review window, by its keys and the mouse."""

import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QKeySequence
from PySide6.QtTest import QTest

from sim.recording import Recording
from sinks.viewer.launch import application
from sinks.viewer.review.window import ReviewWindow
from tests.reviews import UNLISTED, judgements_of, listed, spiked
from tests.support import wait_until


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    raw = spiked()
    raw.set_annotations(mne.Annotations([4.5, 27], [0, 2], ["eyes open", "BAD_ACQ_SKIP"]))
    return raw, listed(raw, tmp_path_factory.mktemp("window") / "rest.nc")


@pytest.fixture
def review(made, tmp_path):
    """Opens windows, by default on one copy of the results."""
    app, windows, copy = application(), [], Path(shutil.copy(made[1], tmp_path))

    def opened(results=copy, raw=made[0]):
        windows.append(window := ReviewWindow(Recording(raw), judgements_of(results), "rest"))
        window.show()
        assert QTest.qWaitForWindowActive(window)
        return window

    yield opened
    for window in windows:
        window.close()
    app.processEvents()


def press(window, keys):
    for key in keys.split():
        QTest.keySequence(window.page, QKeySequence(key))


def row(window, name):
    return [trace.name for trace in window.montage.traces].index(name)


def point(window, time, name):
    return QPoint(round(window.page.x_of(time)), round(window.page.y_of(row(window, name))))


def saved(window):
    judgements = judgements_of(window.judgements.results)
    return "".join("?+-"[verdict] for verdict in judgements.verdicts), judgements.added


def test_a_negative_spike_points_up_by_its_size_over_the_sensitivity(review):
    window = review()
    assert (window.start, window.span, window.montage.name) == (0, 10, "Longitudinal bipolar")
    assert (
        window.controls.sensitivity.text() == "7 µV/mm" and window.montage.traces[-1].name == "ECG"
    )
    values = window.page.sheet.values[:, 600]
    assert values[row(window, "Fp2-F8")] > 80e-6 and values[row(window, "F8-T4")] < -80e-6
    press(window, "M M M Down Down Down")
    assert (window.montage.name, window.controls.sensitivity.text()) == ("As recorded", "20 µV/mm")
    image, at = window.page.grab().toImage(), point(window, 3, "F8")
    inked = [
        at.y() - y
        for y in range(at.y() - 24, at.y() + 24)
        for x in (at.x() - 1, at.x(), at.x() + 1)
        if image.pixelColor(x, y).lightness() < 170
    ]
    assert max(inked) == pytest.approx(95 / 20 * window.page.millimetre, abs=3) and min(inked) > -4


def test_keys_page_and_go_from_event_to_event(review):
    window, visited = review(), []
    for key in "N N Right Shift+Left P Shift+P Shift+N End N N Home G".split():  # noqa: SIM905
        press(window, key)
        visited.append((window.start, window.chosen.time))
    assert visited == [
        (0, 6), (9, 14), (19, 22), (18, 22), (9, 14), (0, 3), (9, 14), (30, 33), (30, 33), (30, 33),
        (0, 3), (0, 6),
    ]  # fmt: skip
    assert [marker.label for marker in window.page.sheet.markers] == ["eyes open"]
    strip = window.overview.area
    QTest.mouseClick(
        window.overview,
        Qt.MouseButton.LeftButton,
        pos=QPoint(round(strip.left() + 0.7 * strip.width()), 20),
    )
    sheet = window.page.sheet
    assert window.start == 23 and sheet.gaps == [(27, 29)]
    assert np.isnan(sheet.values[0]).sum() == 400 and not window.grab().isNull()
    assert not window.judgements.path.exists()


def test_events_and_groups_are_judged_and_a_later_window_resumes(review):
    window = review()
    press(window, "A R")
    assert saved(window)[0] == "+-????" and window.chosen.time == 14
    press(window, "Shift+R")
    assert saved(window)[0] == "+--??-" and "singly" in window.message.text()
    assert window.groups.item(0).text().endswith("✓ 1   ✗ 2   ? 0")
    press(window, "Z U Shift+A")
    assert saved(window)[0] == "+-????" and "Choose a group" in window.message.text()
    second = window.groups.visualItemRect(window.groups.item(1)).center()
    QTest.mouseClick(window.groups.viewport(), Qt.MouseButton.LeftButton, pos=second)
    press(window, "Shift+A Home C A")
    assert saved(window)[0] == "+-??+?"
    later = review()
    assert later.chosen.time == 14
    press(later, "A")
    wait_until(lambda: application().processEvents() or window.tally.text().startswith("3 acc"))


def test_an_added_event_moves_to_the_peak_and_is_never_a_double(review):
    window = review()
    press(window, "Right")
    QTest.mouseDClick(
        window.page, Qt.MouseButton.LeftButton, pos=point(window, UNLISTED + 0.03, "F7-T3")
    )
    ((time, channel),) = saved(window)[1].items()
    assert time == pytest.approx(UNLISTED, abs=0.006) and channel == "F7-T3"
    press(window, "R")
    assert saved(window) == ("??????", {})
    QTest.mouseClick(window.page, Qt.MouseButton.LeftButton, pos=point(window, 14.02, "F8-T4"))
    press(window, "E")
    assert saved(window) == ("??+???", {})
    press(window, "Right")
    QTest.mouseDClick(window.page, Qt.MouseButton.LeftButton, pos=point(window, 28, "F8-T4"))
    assert saved(window)[1] == {} and "Nothing was recorded" in window.message.text()


def test_a_verdict_that_cannot_be_saved_is_not_shown_as_made(review):
    window = review()
    window.judgements.path.mkdir()
    press(window, "A")
    assert window.chosen.time == 3 and "unjudged" in window.about.text()
    assert "Cannot" in window.message.text()


@pytest.mark.parametrize(
    "settings", [{"spikes": ()}, {"spikes": ((1, "F8", -1),), "grouped": False}]
)
def test_every_key_works_on_a_short_recording_with_few_events_and_no_groups(
    review, tmp_path, settings
):
    raw = spiked(seconds=2).pick(["F8"])
    window = review(listed(raw, tmp_path / "short.nc", **settings), raw)
    for action in window.controls.actions.values():
        action.trigger()
    assert window.start == 0 and np.isfinite(window.page.sheet.values).sum() == 400
    assert not window.grab().isNull() and not window.groups.count()
