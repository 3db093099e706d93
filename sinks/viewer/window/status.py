"""The status bar."""

from time import monotonic

import msgspec
from PySide6.QtWidgets import QLabel, QSizePolicy, QStatusBar

from sinks.viewer import style
from sinks.viewer.window.feed import Feed

_SILENT = 3.0  # seconds; a pipeline reports every second
_LATE = 1.0  # seconds
_NOTICE = 10.0  # seconds that a notice stays


class _Step(msgspec.Struct):
    lag: float | None = None
    failure: str | None = None
    preparing: bool = False


class Report(msgspec.Struct):
    """What the bar shows of the topic `status`."""

    state: str = "starting"
    received: int = 0
    lost: int = 0
    gaps: int = 0
    bad_samples: int = 0
    measured_rate: float | None = None
    latency: float | None = None
    steps: dict[str, _Step] = {}
    warnings: list[str] = []


class StatusBar(QStatusBar):
    """The state, the figures, and what went wrong. Trouble is bold as well as coloured."""

    def __init__(self) -> None:
        super().__init__()
        self.setSizeGripEnabled(False)
        self.setStyleSheet(f"QStatusBar {{ background: {style.FAINT} }} ::item {{ border: none }}")
        self.state, self.rate, self.loss = style.label(), style.label(), style.label()
        self.latency, self.trouble, self.message = style.label(), style.label(), style.label()
        for label in (self.state, self.rate, self.loss, self.latency, self.trouble, self.message):
            label.setContentsMargins(6, 0, 10, 0)
            self.addWidget(label, stretch=label is self.message)
        # Long text is cut, and does not widen the window.
        self.trouble.setMinimumWidth(1)
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._report = Report()
        self._header: object = None
        self._warnings: list[str] = []
        self._notice, self._notice_until = "", 0.0

    def notify(self, text: str) -> None:
        """Show this for a while."""
        self._notice, self._notice_until = text, monotonic() + _NOTICE

    def follow(self, feed: Feed, paused: bool) -> None:
        if feed.status and feed.status is not self._header:
            self._header = feed.status
            try:
                self._report = msgspec.convert(feed.status, Report)
            except msgspec.ValidationError as error:
                feed.reject(f"A status message is wrong: {error}.")
        report, silent = self._report, monotonic() - feed.heard
        state, heard = report.state, self._header is not None
        if not heard:
            state = "waiting for a pipeline"
        elif state != "stopped" and silent > _SILENT:
            state = f"no word from the pipeline for {silent:.0f} s"
        running = state == "running"
        set_text(
            self.state,
            f"view paused, {state}" if paused else state,
            heard and (paused or not running),
        )
        rate = report.measured_rate if running else None
        set_text(self.rate, f"rate {rate:.2f} Hz" if rate else "rate –")
        gaps = f" in {_count(report.gaps, 'gap')}" if report.gaps else ""
        sent = report.received + report.lost
        loss = f"lost {report.lost:,} of {sent:,} samples{gaps}" if sent else "lost –"
        set_text(self.loss, loss, bool(report.lost or gaps))
        # A replay faster than real time stamps its samples in the future.
        latency = report.latency if running and report.latency is not None else -1
        set_text(self.latency, f"latency {1e3 * latency:.1f} ms" if latency >= 0 else "latency –")
        set_text(self.trouble, "  ·  ".join(_troubles(report, feed)), True)
        self._tell([feed.problem] * bool(feed.problem) + report.warnings, report)

    def _tell(self, warnings: list[str], report: Report) -> None:
        """A failure stays. A warning may be out of date, so after a while it folds away."""
        if warnings != self._warnings:
            new = [warning for warning in warnings if warning not in self._warnings]
            self._warnings = warnings
            if new:
                self.notify(f"Last warning: {new[-1]}")
        failures = [
            f"{name}: {step.failure}" for name, step in report.steps.items() if step.failure
        ]
        text = f"{_count(len(warnings), 'earlier warning')}: point here to read" if warnings else ""
        if monotonic() < self._notice_until:
            text = self._notice
        elif failures:
            text = failures[0]
        set_text(self.message, " ".join(text.split()))
        self.message.setToolTip("".join(f"<p>{style.plain(n)}</p>" for n in failures + warnings))


def _troubles(report: Report, feed: Feed) -> list[str]:
    troubles = []
    for name, step in report.steps.items():
        if step.failure:
            troubles.append(f"{name} failed")
        elif step.preparing:
            troubles.append(f"{name} is getting ready")
        elif (step.lag or 0) > _LATE:
            troubles.append(f"{name} {step.lag:.0f} s late")
    if report.bad_samples:
        troubles.append(_count(report.bad_samples, "bad sample"))
    if feed.missed:
        troubles.append(f"viewer missed {_count(feed.missed, 'message')}")
    if feed.unreadable:
        troubles.append(_count(feed.unreadable, "unreadable message"))
    return troubles


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def set_text(label: QLabel, text: str, alarm: bool = False) -> None:
    label.setText(text[:500])
    sheet = f"color: {style.ALARM}; font-weight: bold" if alarm else ""
    if label.styleSheet() != sheet:
        label.setStyleSheet(sheet)
