"""The participant's screen. It draws only what sham replaces, so both look the same."""

import math
import signal
from time import monotonic
from typing import Any

from PySide6.QtCore import QPointF, QRectF, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QColor, QKeyEvent, QPainter, QPen
from PySide6.QtWidgets import QWidget

from sinks.tone import Tone
from sinks.viewer import style
from sinks.viewer.launch import application
from sinks.zeromq.receiver import Receiver
from streamer.errors import NeurotideError, suggest

_POLL_MS = 4
_DRAIN = 0.1  # seconds of reading, after which the screen gets its turn
_STALE = 0.5  # seconds without a result, after which no reward stays on the screen
BACKGROUND, TEXT, DIM = "#10151c", "#dfe5ec", "#566172"
IDLE, REWARD, PAUSED = "#2f6ea5", style.YELLOW, "#2a323d"
_NEEDED = ("phase", "level", "rewarded", "cause", "block", "remaining", "score")
_PHASES = {
    "baseline": "Sit still and look at the cross",
    "rest": "Rest",
    "end": "Finished. Thank you",
}
# Blinks go unnamed: text that comes with each would draw the eyes, and cause more.
_HINTS = {
    "muscle": "Relax your jaw and face",
    "flat": "A sensor has lost contact",
    "railed": "A sensor has lost contact",
}


class Screen(QWidget):
    """A disc that grows with `level`, and lights up beyond the ring when it is rewarded.

    Attributes
    ----------
    row
        The newest result, or None while there is no fresh one.
    """

    def __init__(self, address: str, step: str | None = None, tone: Tone | None = None) -> None:
        super().__init__()
        self._tone = tone
        self._receiver = Receiver(address, [])
        self._asked = step
        self._step: str | None = None
        self._followed: set[str] = set()
        self.row: dict[str, Any] | None = None
        self.message = f"Waiting for feedback from {self._receiver.address}"
        self._heard, self._blocks = monotonic(), 0
        self.setWindowTitle("neurotide: feedback")
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setCursor(Qt.CursorShape.BlankCursor)
        self.resize(480, 360)
        self.timer = QTimer(self, timerType=Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(self.tick)
        self.timer.start(_POLL_MS)

    def tick(self) -> None:
        """Read all that has come, and keep the newest."""
        before, deadline = (self.row, self.message), monotonic() + _DRAIN
        try:
            while monotonic() < deadline and (delivery := self._receiver.get(0)):
                if delivery.schema is None:
                    self._follow(delivery.header.get("state") == "stopped")
                elif delivery.topic == self._step and len(delivery.arrays["time"]):
                    self.row = {key: delivery.arrays[key][-1].item() for key in _NEEDED}
                    self.message, self._heard = "Waiting for the signal", monotonic()
        except (NeurotideError, LookupError) as error:
            self.row, self.message = None, f"A message could not be read: {error}"
        if self.row and self.row["phase"] != "end" and monotonic() > self._heard + _STALE:
            self.row = None
        if self.row and not before[0]:
            self.raise_()
        if before[0] is not self.row or before[1] != self.message:
            self.update()
            if self._tone:
                self._tone.follow(self.row)

    def _follow(self, stopped: bool) -> None:
        schemas = self._receiver.schemas
        steps = [name for name, schema in schemas.items() if schema.attrs.get("use") == "feedback"]
        self._step = next((name for name in steps if self._asked in (None, name)), None)
        if stopped:
            self.row, self.message = None, _PHASES["end"]
        elif self._step:
            self._blocks = schemas[self._step].attrs.get("blocks", 0)
            self._receiver.subscribe({self._step} - self._followed)
            self._followed.add(self._step)
        elif steps:
            self.message = f"No step is called '{self._asked}'. {suggest(str(self._asked), steps)}"
        elif schemas:
            self.message = "This pipeline has no feedback step. Try the preset 'neurofeedback'."

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self.close()
        elif event.key() in (Qt.Key.Key_F, Qt.Key.Key_F11):
            self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)

    def closeEvent(self, _: QCloseEvent) -> None:
        self.timer.stop()
        self._receiver.close()
        if self._tone:
            self._tone.close()

    def paintEvent(self, _: object) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.fillRect(self.rect(), QColor(BACKGROUND))
            # From here on the origin is the centre, and the shorter side is 1000 long.
            painter.translate(self.width() / 2, self.height() / 2)
            scale = min(self.width(), self.height()) / 1000
            painter.scale(scale, scale)
            row = self.row
            if row is None:
                _write(painter, self.message, 0, 36, TEXT)
                return
            if row["phase"] == "train":
                _paint_disc(painter, row)
            else:
                _write(painter, _PHASES.get(row["phase"], ""), -150, 48, TEXT)
            if row["phase"] != "end":
                painter.setPen(QPen(QColor(BACKGROUND if row["rewarded"] else TEXT), 4))
                painter.drawLine(-16, 0, 16, 0)
                painter.drawLine(0, -16, 0, 16)
            _write(painter, self._progress(row), 455, 30, DIM if row["phase"] == "train" else TEXT)

    def _progress(self, row: dict[str, Any]) -> str:
        parts = []
        if row["phase"] == "train" and math.isfinite(row["remaining"]):
            parts.append(f"Block {row['block']}" + f" of {self._blocks}" * bool(self._blocks))
        if row["phase"] != "baseline":
            parts.append(f"Points: {10 * row['score']:.0f}")
        if math.isfinite(row["remaining"]):
            parts.append("{}:{:02}".format(*divmod(math.ceil(row["remaining"]), 60)))
        if self._tone and self._tone.trouble:
            parts.append(self._tone.trouble)
        return "   ·   ".join(parts)


def show(
    address: str, step: str | None, monitor: int | None, windowed: bool, tone: bool = False
) -> None:
    """Run the screen until Esc or Ctrl-C. `monitor` counts from 1."""
    app = application()
    monitors = app.screens()
    if monitor is not None and not 1 <= monitor <= len(monitors):
        raise NeurotideError(
            f"There is no monitor {monitor}: this machine has {len(monitors)}. Leave --screen out, "
            "or count from 1."
        )
    signal.signal(signal.SIGINT, lambda *_: QTimer.singleShot(0, app.exit))
    if sound := Tone() if tone else None:
        sound.open()
    screen = Screen(address, step, sound)
    chosen = monitors[(monitor or 0) - 1]
    screen.setScreen(chosen)
    if windowed:
        room = chosen.availableGeometry()
        screen.move(room.left() + 20, room.bottom() - screen.height() - 60)
        screen.setWindowFlag(Qt.WindowType.WindowStaysOnTopHint)  # or the viewer would hide it
        screen.show()
    else:
        screen.setGeometry(chosen.geometry())  # also where there is no window manager
        screen.showFullScreen()
    app.exec()
    screen.close()


def _paint_disc(painter: QPainter, row: dict[str, Any]) -> None:
    """During an artefact the disc is grey and of one size, so that it pays nothing."""
    paused = bool(row["cause"]) or not math.isfinite(row["level"])
    radius = 40 + 340 * (0.25 if paused else row["level"])
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(PAUSED if paused else REWARD if row["rewarded"] else IDLE))
    painter.drawEllipse(QPointF(), radius, radius)
    painter.setBrush(Qt.BrushStyle.NoBrush)
    painter.setPen(QPen(QColor(DIM if row["rewarded"] else TEXT), 4))
    painter.drawEllipse(QPointF(), 210, 210)
    _write(painter, _HINTS.get(row["cause"], ""), -300, 36, TEXT)


def _write(painter: QPainter, text: str, y: float, size: int, colour: str) -> None:
    font = painter.font()
    font.setPixelSize(size)
    painter.setFont(font)
    painter.setPen(QColor(colour))
    flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
    painter.drawText(QRectF(-490, y - 200, 980, 400), flags, text)
