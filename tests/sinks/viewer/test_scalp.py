import numpy as np
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

from sinks.viewer import style
from sinks.viewer.launch import application
from sinks.viewer.scalp import Scalp, ScalpMap
from streamer.channels.positions import place

LABELS = ["Fz", "C3", "Cz", "C4", "Oz", "nowhere"]


def scalp_map():
    application()
    widget = ScalpMap(Scalp(LABELS, place(LABELS, {})))
    widget.resize(200, 220)
    return widget


def test_a_value_is_painted_where_a_click_finds_its_channel():
    widget, picked = scalp_map(), []
    widget.picked.connect(picked.append)
    for label, point in {"Fz": (100, 80), "C3": (58, 122), "Oz": (100, 190)}.items():
        widget.show_values(np.array(LABELS) == label, 0, 1)
        red, green, blue, _ = widget.grab().toImage().pixelColor(*point).getRgb()
        assert min(red, green) > 150 > blue  # the yellow end
        QTest.mouseClick(widget, Qt.MouseButton.LeftButton, pos=QPoint(*point))
        assert picked.pop() == label


def test_a_channel_without_a_value_or_a_place_does_not_spoil_the_map():
    widget = scalp_map()
    widget.show_values([2, np.nan, 2, np.inf, 2, 0], 0, 1)
    shown = {tuple(pixel) for pixel in widget.pixels.reshape(-1, 4)}
    assert shown == {tuple(style.table()[-1]), tuple(style.rgba(style.PAPER))}
