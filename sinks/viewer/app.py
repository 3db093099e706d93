"""Starting the viewer."""

import signal

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication

from sinks.viewer import style
from sinks.viewer.window import Window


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
    """Run the window until it is closed, or until Ctrl-C."""
    app = application()
    window = Window(address)
    # Python runs these at the window's next tick.
    kinds = (signal.SIGINT, signal.SIGTERM)
    before = {kind: signal.signal(kind, lambda *_: app.exit()) for kind in kinds}
    try:
        window.show()
        app.exec()
    finally:
        window.close()
        for kind, handler in before.items():
            signal.signal(kind, handler)
