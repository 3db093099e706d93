import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtTest import QTest

from sinks.viewer import style
from sinks.viewer.traces.chooser import Chooser
from streamer.chunk import Gap, Marker
from streamer.result import Result
from streamer.sink import SIGNAL
from tests.sinks.viewer.harness import viewing
from tests.support import make_raw

RATE = 100
PASS = [{"use": "pick", "channels": "all"}]


def sines(seconds, amplitudes):
    return np.outer(np.sin(2 * np.pi * 5 * np.arange(seconds * RATE) / RATE), amplitudes)


def drawn(rig, pen=None):
    """The points of the curves: seconds from now, and rows from the top."""
    curves = rig.window.traces.curves
    x, y = np.hstack([curve.getData() for curve in (curves if pen is None else [curves[pen]])])
    return x[np.isfinite(y)], y[np.isfinite(y)]


def swings(rig):
    _, y = drawn(rig)
    return np.array([np.ptp(y[y.round() == row]) for row in range(len(rig.window.traces.page))])


def painted(rig, start, stop):
    """The colours on the screen between two times from now, above the first trace."""
    plot = rig.window.traces.plot
    image, box = plot.grab().toImage(), plot.getViewBox()
    left, right = (box.mapViewToScene(QPointF(x, -0.6)).toPoint() for x in (start, stop))
    return {image.pixelColor(x, left.y()).name() for x in range(left.x(), right.x())}


def test_each_unit_gets_its_scale_and_a_drifting_offset_is_taken_out():
    data = sines(10, [20e-6, 20e-6, 400e-15, 60e-13])
    data[:, 0] += 0.05 + 1e-4 * np.arange(len(data)) / RATE
    with viewing(PASS, make_raw(data, RATE, types=["eeg", "eeg", "mag", "grad"])) as rig:
        rig.play()
        assert "70 µV (eeg), 1500 fT (mag), 200 fT/cm (grad)" in rig.window.traces.note.text()
        np.testing.assert_allclose(swings(rig)[1:], [40 / 70, 800 / 1500, 120 / 200], rtol=0.05)
        assert 0.5 < swings(rig)[0] < 0.8


def test_absurd_values_leave_the_others_visible_and_the_scale_recovers():
    data = sines(24, [20e-6] * 3)
    data[100:112, 1], data[150, 1], data[200:250, 1] = np.nan, np.inf, 1e27
    data[300:900, 1] *= 1e12
    with viewing(PASS, make_raw(data, RATE)) as rig:
        rig.play(9)
        np.testing.assert_allclose(swings(rig)[[0, 2]], 40 / 70, rtol=0.05)
        x, y = drawn(rig, pen=2)
        assert np.abs(y - 1).max() < 0.5
        assert not ((x > -6.95) & (x < -6.55)).any()
        assert "off scale" in rig.window.traces.note.text()
        rig.play()
        # A publisher that does not mark such values is met too.
        rows = {"data": np.array([[0, 1e27, 0], [0, np.inf, 0]]), "bad": np.zeros((2, 3), bool)}
        rig.publisher.write(SIGNAL, Result(np.array([24, 24.01]), rows), 0)
        rig.settle()
        np.testing.assert_allclose(swings(rig), 40 / 70, rtol=0.05)
        assert "off scale" not in rig.window.traces.note.text()


def test_the_scale_of_a_single_channel_recovers():
    data = sines(14, [20e-6])
    data[:300] *= 1e9
    with viewing(PASS, make_raw(data, RATE)) as rig:
        rig.play(3)
        assert "70 µV" not in rig.window.traces.note.text()
        rig.play()
        assert "70 µV" in rig.window.traces.note.text()


def test_markers_and_gaps_show_at_their_times():
    with viewing(PASS, make_raw(sines(10, [1e-5] * 2), RATE)) as rig:
        rig.play(4)
        rig.engine.feed([Marker(2.0, "<b>go</b>\n" * 99)])
        rig.engine.feed(Gap(400, 100, "dropout"))
        rig.at += 100
        rig.play()
        x, y = rig.window.traces.curves[0].getData()
        assert not np.nanmax(np.diff(x)[np.isfinite(np.diff(y))]) > 0.05  # no line across the gap
        assert style.GREEN in painted(rig, -8.05, -7.93)
        assert painted(rig, -7.9, -6.1) == painted(rig, -4.9, -1) == {style.PAPER}
        assert len(painted(rig, -5.9, -5.1)) > 1
        assert rig.window.view.holes[0].label == "100 samples lost (dropout)"


def test_the_scale_and_span_controls():
    with viewing(PASS, make_raw(sines(12, [10e-6]), RATE)) as rig:
        controls = rig.window.controls
        rig.play(6)
        before = swings(rig)
        for _ in range(6):
            controls.smaller.trigger()
        controls.span.setCurrentText("2 s")
        rig.play()
        np.testing.assert_allclose(swings(rig), before / 10, rtol=0.05)
        assert -2 <= drawn(rig)[0].min() < -1.95
        assert not controls.automatic.isChecked()
        controls.automatic.trigger()
        rig.draw()
        np.testing.assert_allclose(swings(rig), before, rtol=0.05)


def test_many_channels_scroll_and_can_be_chosen():
    with viewing(PASS, make_raw(sines(1, [1e-5] * 400), RATE)) as rig:
        window, traces = rig.window, rig.window.traces
        rig.play()
        assert traces.page.tolist() == list(range(64))
        window.view.choose("E400")
        rig.draw()
        assert traces.page[-1] == 399

        window.controls.choose.trigger()
        chooser = window.findChild(Chooser)
        chooser.words.setText("nothing")
        assert not chooser.ok.isEnabled()
        chooser.words.setText("e7, E39* e400")
        chooser.ok.click()
        rig.draw()
        assert traces.page.tolist() == [6, 38, *range(389, 400)]

        point = traces.plot.getViewBox().mapViewToScene(QPointF(-5, 1)).toPoint()
        QTest.mouseClick(traces.plot.viewport(), Qt.MouseButton.LeftButton, pos=point)
        rig.draw()
        assert window.controls.channel.currentText() == "E39"
        assert set(drawn(rig, pen=1)[1].round()) == {1}
