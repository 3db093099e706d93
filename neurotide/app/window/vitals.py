"""The bar that is always in sight: time, disk space, gaps and markers."""

from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QHBoxLayout, QSizePolicy, QWidget

from neurotide.app.desk import Desk
from neurotide.app.naming import free_bytes
from neurotide.app.set_up import full_path
from sinks.viewer import style
from sinks.viewer.window.status import set_text

_LITTLE = 2e9  # bytes; an hour of 306 channels at 1 kHz takes 4.4e9
_SILENT = 3.0  # seconds; a run reports every second


class Vitals(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.state, self.disk, self.gaps, self.markers = (style.label() for _ in range(4))
        layout = QHBoxLayout(self)
        layout.setSpacing(24)
        for label in (self.state, self.disk, self.gaps, self.markers):
            font = label.font()
            font.setPointSize(12)
            label.setFont(font)
            layout.addWidget(label, label is self.markers)
        self.markers.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def follow(self, desk: Desk, status: dict[str, Any], silent: float) -> None:
        """`status` is of the recording, and was heard `silent` seconds ago."""
        run, state = desk.recording, status.get("state")
        if not desk.is_recording:
            text = "Not recording"
        elif run and run.stopping:
            text = "Stopping…"
        elif not status.get("received"):
            text = "Starting: not recording yet"
        else:
            text = f"● Recording {_length(status)}"
            if silent > _SILENT:
                text += f", no word for {silent:.0f} s"
            elif state in ("stalled", "reconnecting"):
                text += ", NO SIGNAL"
        set_text(self.state, text, desk.is_recording)
        free = free_bytes(Path(run.ticket.recording) if run else full_path(desk.set_up.folder))
        disk = "disk –" if free is None else f"{free / 1e9:,.1f} GB free"
        set_text(self.disk, disk, free is not None and free < _LITTLE)
        set_text(self.gaps, _gaps(status), bool(status.get("gaps") or status.get("lost")))
        last = f", last: {status['last_marker']}" if status.get("last_marker") else ""
        awaited = "".join(f", waiting for '{name}'" for name in status.get("awaited", ()))
        markers = f"markers {status.get('markers', '–')}{awaited}{last}"
        set_text(self.markers, " ".join(markers.split()), bool(awaited))


def in_words(status: dict[str, Any]) -> str:
    """How a run ended, if its last report was heard."""
    if status.get("state") != "stopped" or not status.get("received"):
        return ""
    return f"{_length(status)} long; {_gaps(status)}; markers {status['markers']}."


def _length(status: dict[str, Any]) -> str:
    first = status["streams"][0]
    rate = status.get("rate") or first["measured_rate"]
    seconds = round((first["received"] + first["lost"]) / rate) if rate else 0
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _gaps(status: dict[str, Any]) -> str:
    lost = f" ({status['lost']:,} samples lost)" if status.get("lost") else ""
    return f"gaps {status.get('gaps', '–')}{lost}"
