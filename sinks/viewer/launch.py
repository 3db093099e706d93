"""Starting the viewer."""

import signal
from collections.abc import Callable

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication, QWidget

from sinks.viewer import style

_SCREEN_SHARE = 0.95  # the most that a new window takes, which leaves room for its frame


def application() -> QApplication:
    """Qt's application, light on every desktop, as the plots are."""
    app = QApplication.instance()
    if not isinstance(app, QApplication):
        app = QApplication(["neurotide"])
        app.setStyle("Fusion")
        app.styleHints().setColorScheme(Qt.ColorScheme.Light)
        palette = QPalette(QColor("#f3f5f7"), QColor(style.PAPER))
        palette.setColor(QPalette.ColorRole.Highlight, QColor(style.BLUE))
        app.setPalette(palette)
    return app


def show(address: str) -> None:
    """The viewer of a running pipeline."""
    from sinks.viewer.window.main import Window

    run(lambda: Window(address))


def run(make: Callable[[], QWidget]) -> None:
    """Run a window that has a timer until it is closed, or until Ctrl-C."""
    app = application()
    # Python runs these at the window's next tick. The timer also serves before the loop has begun.
    kinds = (signal.SIGINT, signal.SIGTERM)
    before = {
        kind: signal.signal(kind, lambda *_: QTimer.singleShot(0, app.exit)) for kind in kinds
    }
    try:
        window = make()
        room = window.screen().availableSize() * _SCREEN_SHARE
        window.resize(window.size().boundedTo(room))
        window.show()
        app.exec()
        window.close()
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
