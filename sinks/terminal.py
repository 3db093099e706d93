"""A live view for a terminal."""

from collections.abc import Mapping
from time import monotonic
from typing import Any

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from sinks.zeromq.receiver import Receiver
from streamer.errors import listed
from streamer.result import Array, Result, Schema
from streamer.sink import Sink

_REDRAW = 0.25  # seconds
_LOG_EVERY = 10.0  # for the status line alone, where the output is not a terminal
_BAR = 24


def status_line(status: Mapping[str, Any]) -> str:
    parts = [
        str(status["state"]),
        f"{status['measured_rate']:.2f} Hz",
        f"received {status['received']:,}",
        f"lost {status['lost']:,}",
        f"gaps {status['gaps']:,}",
    ]
    if (status.get("latency") or -1) >= 0:
        parts.append(f"latency {1e3 * status['latency']:.1f} ms")
    for name, step in status["steps"].items():
        if step.get("preparing"):
            parts.append(f"{name} is getting ready")
        elif step["failure"] or step["lag"] > 1:
            parts.append(
                f"{name} " + ("failed" if step["failure"] else f"{step['lag']:.0f} s late")
            )
    return " | ".join(parts)


class TerminalView(Sink):
    """The status line and, with `results`, the newest row of each step.

    It redraws in place on a terminal, and prints lines into a pipe or a log.
    """

    def __init__(self, console: Console, results: bool) -> None:
        self._console, self.results = console, results
        self._schemas: Mapping[str, Schema] = {}
        self._newest: dict[str, dict[str, Array]] = {}
        self._status: Mapping[str, Any] | None = None
        self._due = 0.0
        self._live = Live(console=console, auto_refresh=False) if console.is_terminal else None

    def begin(self, outputs: Mapping[str, Schema], about: Mapping[str, Any]) -> None:
        self._schemas, self._newest = outputs, {}

    def write(self, name: str, result: Result, stamp: float) -> None:
        if self.results and len(result.time):
            self._newest[name] = result.values

    def tend(self) -> None:
        if self._live and self.results and monotonic() >= self._due:
            self._draw()

    def report(self, status: Mapping[str, Any]) -> None:
        if not status["received"] and status["state"] in ("starting", "running", "stopped"):
            return
        changed = self._status is None or self._status["state"] != status["state"]
        self._status = status
        if self._live:
            self._draw()
        elif changed or self.results or monotonic() >= self._due:
            self._due = monotonic() + _LOG_EVERY
            briefs = [f"{name}: {_brief(schema, row)}" for name, schema, row in self._shown()]
            line = " | ".join([status_line(status), *briefs])
            self._console.print(line, markup=False, highlight=False, soft_wrap=True)

    def close(self) -> None:
        if self._live and self._live.is_started:
            self._live.stop()

    def _shown(self) -> list[tuple[str, Schema, dict[str, Array]]]:
        newest = dict(self._newest)
        steps = [(name, schema) for name, schema in self._schemas.items() if name in newest]
        return [(name, schema, newest[name]) for name, schema in steps if "use" in schema.attrs]

    def _draw(self) -> None:
        if self._live is None or self._status is None:
            return
        self._due = monotonic() + _REDRAW
        parts: list[RenderableType] = [
            _band_table(schema, values)
            if schema.attrs["use"] == "bands"
            else Text(f"{name}: {_brief(schema, values)}")
            for name, schema, values in self._shown()
        ]
        self._live.start()
        self._live.update(Group(*parts, Text(status_line(self._status))), refresh=True)


def _band_table(schema: Schema, values: Mapping[str, Array]) -> Table:
    table = Table("band", "mean intensity", "leads on", box=None)
    labels, leading = np.asarray(schema.coords["channel"]), values["leading"][-1]
    for index, band in enumerate(schema.coords["band"]):
        mean = float(values["intensity"][-1, :, index].mean())
        bar = Text(f"{mean:4.2f} " + ("#" * round(mean * _BAR)).ljust(_BAR))
        table.add_row(Text(band), bar, Text(listed(labels[leading == index], 6), no_wrap=True))
    return table


def _brief(schema: Schema, values: Mapping[str, Array]) -> str:
    """The newest row in a few words."""
    if schema.attrs["use"] == "bands":
        leading = values["leading"][-1]
        counts = [(int((leading == i).sum()), band) for i, band in enumerate(schema.coords["band"])]
        return "leading " + ", ".join(f"{band} on {n}" for n, band in sorted(counts)[::-1] if n)
    if schema.attrs["use"] == "decode":
        if not values["ready"][-1]:
            return "calibrating"
        return f"{values['label'][-1] or 'nothing'} {values['probability'][-1].max():.0%}"
    if schema.attrs["use"] in ("epochs", "stages") and "count" in values:
        return f"{values['count'].sum()} trials kept, {values['dropped'].sum()} dropped"
    words = []
    for name, variable in schema.variables.items():
        if name not in values or variable.standing or variable.display:
            continue
        row = np.asarray(values[name][-1])
        if row.ndim == 0 and str(row):
            words.append(f"{name} {row:.3g}" if row.dtype.kind == "f" else f"{name} {row}")
        elif row.dtype.kind == "f" and row.ndim == 1 and np.isfinite(row).any():
            words.append(f"{name} {np.nanmin(row):.3g} to {np.nanmax(row):.3g}")
    return ", ".join(words[:5])


def watch(address: str, console: Console) -> None:
    """Show a pipeline that runs elsewhere, until it stops."""
    view, receiver = TerminalView(console, results=True), Receiver(address, [])
    followed: set[str] = set()
    try:
        while True:
            if (delivery := receiver.get(_REDRAW)) is None:
                continue
            if delivery.schema is not None:
                view.write(delivery.topic, Result(delivery.arrays["time"], delivery.arrays), 0.0)
                view.tend()
                continue
            if fresh := {name for name in receiver.schemas if "/" not in name} - followed:
                view.begin(dict(receiver.schemas), {})
                receiver.subscribe(fresh)
                followed |= fresh
            view.report(delivery.header)
            if delivery.header["state"] == "stopped":
                return
    finally:
        view.close()
        receiver.close()
