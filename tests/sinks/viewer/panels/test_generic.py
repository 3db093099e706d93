"""The panel of a step that has none of its own."""

import tracemalloc

import numpy as np
import pytest

from sinks.viewer.window.main import Window
from tests.sinks.display.steps import (
    CAP,
    Blinks,
    LineLength,
    Zoo,
    install_example,
    odd_steps,
    zigzag,
)
from tests.sinks.viewer.harness import Rig, viewing
from tests.support import wait_until


def page(rig, panel, variable=None):
    if variable:
        assert panel.variable.findText(variable) >= 0
        panel.variable.setCurrentText(variable)
    rig.draw()
    return panel.pages[panel.variable.currentIndex()]


def column(table, index):
    return [table.item(row, index).text() for row in range(table.rowCount())]


def test_the_example_plug_in_shows_a_line_an_image_and_a_map(tmp_path, monkeypatch):
    install_example(tmp_path, monkeypatch)
    with viewing([{"use": "line_length"}], zigzag()) as rig:
        line, image, heads = page(rig, rig.panel("line_length")).figures
        assert "waiting" in line.caption.text()
        rig.play(0.6)
        assert not rig.panel("line_length").table.isVisible()  # one row is not yet an event
        rig.play()
        rig.window.view.choose("F3")
        rig.draw()
        assert line.unit == "µV" and "channel F3" in line.caption.text()
        np.testing.assert_allclose(line.values, np.full(12, 3))
        np.testing.assert_allclose(image.values[-1], np.arange(1, 11))
        pixels = heads.maps[0][0].pixels.astype(int)
        assert pixels[42, 24, 1] > pixels[6, 24, 1] + 100  # greener at Oz than at the front
        assert not rig.panel("line_length").table.isVisible()


@pytest.mark.parametrize("names", [CAP, ["X"], [f"X{i}" for i in range(306)]], ids=len)
def test_every_kind_of_variable_is_drawn(names):
    with viewing([Zoo()], zigzag(names, 4)) as rig:
        panel = rig.panel("zoo")
        rig.play()
        level, nothing, _ = page(rig, panel, "level, nothing, high").figures
        np.testing.assert_allclose(level.values, np.arange(0, 4, 0.25))
        assert "no values" in nothing.caption.text()
        power = page(rig, panel, "power")
        if len(names) > 1:
            power.choosers[0].setCurrentIndex(0)
            rig.draw()
        mean = np.arange(1, len(names) + 1)[len(names) > 1 :].mean()
        np.testing.assert_allclose(power.figures[0].values[-1], 10 * np.log10(mean) + [0, 20, 10])
        value = page(rig, panel, "value")
        value.choosers[0].setCurrentText("pair F3-F4")
        rig.draw()
        np.testing.assert_allclose(value.figures[0].values[-1], [0.3, 0.6, 0.9])
        rig.window.view.choose(names[-1])
        spectrum = page(rig, panel, "spectrum").figures[0].values
        assert spectrum[-1, 9] == pytest.approx(10 * np.log10(60 * len(names)))
        assert "mean over pair (2)" in page(rig, panel, "q").figures[1].caption.text()
        assert page(rig, panel, "weights").figures[0].values[-1] == 1999
        assert panel.notes.text() == "gain: 3 µV  ·  state: ready"
        assert column(panel.table, panel.table.columnCount() - 1) == ["<b>odd"] * 2
        assert column(panel.table, 1) == ["3", "1"]


def test_odd_steps_are_drawn_or_say_why_not():
    with viewing(odd_steps(), zigzag(seconds=2)) as rig:
        rig.play()

        def figures(step, variable=None):
            shown = page(rig, rig.panel(step), variable).figures
            rig.window.grab()
            return shown

        assert "waiting" in figures("silent")[0].caption.text()
        for step in ("nan", "huge"):
            shown = [*figures(step, "v"), *figures(step, "v1")]
            assert ["no values" in figure.caption.text() for figure in shown] == [True] * 4
        assert figures("zero")[1].values.tolist() == [0, 0, 0]
        (bars,) = figures("complex")
        assert "magnitude" in bars.caption.text()
        np.testing.assert_allclose(bars.values, 10 * np.log10([2, 2, 2]))
        assert figures("mask")[0].values.all()
        for step in ("bare", "hollow"):
            assert not rig.panel(step).pages and not rig.panel(step).table.isVisible()


def test_a_window_that_joins_late_gets_the_standing_variables():
    with viewing([Zoo()], zigzag()) as early:
        early.play(2)
        late = Rig(Window(early.publisher.address), early.publisher)
        try:
            late.window.timer.stop()
            late.window.show()

            def greeted():
                early.publisher.tend()
                early.settle()
                late.window.tick()
                return late.window.tabs and late.panel("zoo").variable.findText("weights") >= 0

            wait_until(greeted)
            early.play()
            wait_until(lambda: late.window.tick() or late.window.view.now > 5.9)
            panel = late.panel("zoo")
            level = page(late, panel, "level, nothing, high").figures[0]
            np.testing.assert_allclose(level.values, np.arange(2, 6, 0.25))
            assert page(late, panel, "weights").figures[0].values[-1] == 1999
            assert panel.notes.text() == "gain: 3 µV  ·  state: ready"
        finally:
            late.window.close()
            late.window.deleteLater()


def test_memory_does_not_grow_with_the_run():
    with viewing([LineLength()], zigzag()) as rig:
        panel, held = rig.panel("line_length"), []
        tracemalloc.start()
        try:
            for minute in range(600):
                time = 60 * minute + np.arange(120) / 2
                panel.receive("line_length", time, {"length": np.ones((120, len(CAP)))})
                if minute in (199, 599):
                    held.append(tracemalloc.get_traced_memory()[0])
        finally:
            tracemalloc.stop()
        assert held[1] - held[0] < 100_000  # of 4 MB that came between


def test_a_panel_of_its_own_opens_in_front():
    with viewing([{"use": "pick", "publish": True}, {"use": "quality"}], zigzag()) as rig:
        tabs = rig.window.tabs
        assert [panel.name for panel in tabs.panels] == ["pick", "quality"]
        assert tabs.currentWidget().name == "quality"


def test_events_are_listed_with_the_newest_first():
    with viewing([Blinks()], zigzag()) as rig:
        rig.play()
        table = rig.panel("blinks").table
        assert table.isVisible() and table.horizontalHeaderItem(1).text() == "size (µV)"
        assert column(table, 1) == ["401", "390", "210", "55", "30"]
        assert (column(table, 0)[0], column(table, 2)[0]) == ("2.0", "401, 802, 1203")


def test_a_step_that_shares_its_kind_with_one_of_ours_is_still_shown():
    step = Blinks()
    step.use = "stages"
    with viewing() as rig:
        with pytest.raises(KeyError):
            rig.begin([step], zigzag())
        rig.play()
        panel = rig.panel("stages")
        assert "KeyError" in panel.notes.text() and panel.table.rowCount() == 5
