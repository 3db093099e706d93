"""Someone at the window, with a mouse and a keyboard."""

from contextlib import contextmanager

from PySide6.QtCore import QEvent, QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QCheckBox, QMessageBox, QRadioButton

from neurotide.app.desk import Desk
from neurotide.app.window.main import STAGES, AppWindow
from sinks.viewer.launch import application
from tests.support import wait_until

LEFT = Qt.MouseButton.LeftButton


class User:
    def __init__(self, window):
        self.window, self.desk, self.clicks = window, window.desk, 0

    def wait(self, condition, seconds=90):
        return wait_until(lambda: application().processEvents() or condition(), seconds)

    def click(self, widget, at=None):
        self.wait(lambda: widget.isVisible() and widget.isEnabled(), 10)
        if isinstance(widget, QCheckBox | QRadioButton):
            at = QPoint(8, widget.height() // 2)
        QTest.mouseClick(widget, LEFT, pos=at or widget.rect().center())
        self.clicks += 1

    def stage(self, name):
        tabs = self.window.stages
        self.click(tabs, tabs.tabRect(STAGES.index(name)).center())

    def pick(self, box, words, tick=False):
        """An entry of a list, once it is there."""
        item = self.wait(lambda: box.findItems(words, Qt.MatchFlag.MatchStartsWith))[0]
        box.scrollToItem(item)
        area = box.visualItemRect(item)
        self.click(box.viewport(), QPoint(area.left() + (10 if tick else 40), area.center().y()))

    def cell(self, row, column, text=None):
        table = self.window.channels.table
        if widget := table.cellWidget(row, column):
            return self.click(widget)
        area = table.visualRect(table.model().index(row, column))
        self.click(table.viewport(), QPoint(area.left() + 10, area.center().y()))
        if text is not None:
            self.press(text + "\n")
        return None

    def fill(self, line, text):
        self.click(line)
        QTest.keyClick(line, Qt.Key.Key_A, Qt.KeyboardModifier.ControlModifier)
        QTest.keyClick(line, Qt.Key.Key_Delete)
        self.press(text + "\n")

    def press(self, keys):
        """They go where the focus is."""
        for key in keys:
            target = QApplication.focusWidget() or self.window
            QTest.keyClick(target, Qt.Key.Key_Return if key == "\n" else key)

    def answer(self, text):
        box = self.wait(lambda: self.window.findChild(QMessageBox))
        self.click(next(button for button in box.buttons() if text in button.text()))
        application().sendPostedEvents(None, QEvent.Type.DeferredDelete)

    def is_told(self, text):
        self.window.tick()
        self.wait(lambda: self.window.trouble.isVisible() and text in self.window.trouble.text())

    def sees(self, label, text):
        self.wait(lambda: text in label.text())


@contextmanager
def at_the_window(size=(1366, 700)):
    app, desk = application(), Desk()
    window = AppWindow(desk)
    try:
        window.resize(*size)
        window.show()
        assert QTest.qWaitForWindowActive(window)
        yield User(window)
    finally:
        desk.stop()
        wait_until(lambda: desk.tend() or not desk.recording, 60)
        window.close()
        desk.close()
        window.deleteLater()
        app.sendPostedEvents(None, QEvent.Type.DeferredDelete)
