"""Results as LSL streams."""

from collections.abc import Mapping, Sequence
from typing import Any

from sinks.outlets.selection import column_names, select, width
from sinks.recording.recorder import OWN_MARKERS
from streamer.channels.declaration import MOST_CHANNELS
from streamer.errors import NeurotideError, log
from streamer.lsl import liblsl
from streamer.result import Result, Schema
from streamer.sink import Sink


class LslOut(Sink):
    """An outlet named `step.variable` for each that is asked for, and one for the steps' markers.

    A row is a sample, stamped with its `time`.
    """

    def __init__(self, asked: Sequence[str]) -> None:
        self._asked = asked
        self._outlets: dict[str, list[tuple[str, Any]]] = {}
        self._markers: Any = None

    def begin(self, outputs: Mapping[str, Schema], about: Mapping[str, Any]) -> None:
        self._outlets, self._markers = {}, None
        for name, key in select(outputs, self._asked, "--lsl-out"):
            outlet = _outlet(f"{name}.{key}", about["source"], outputs[name], key)
            self._outlets.setdefault(name, []).append((key, outlet))
            log.info("Sending '%s.%s' over LSL.", name, key)
        if any("marker" in schema.variables for schema in outputs.values()):
            self._markers = _outlet(OWN_MARKERS, about["source"], outputs["markers"], "label")

    def write(self, name: str, result: Result, stamp: float) -> None:
        for key, outlet in self._outlets.get(name, ()):
            if len(result.time):
                _push(outlet, result, key)

    def mark(self, markers: Result) -> None:
        _push(self._markers, markers, "label")


def _outlet(name: str, source: str, schema: Schema, key: str) -> Any:
    pylsl, variable, count = liblsl.load(), schema.variables[key], width(schema, key)
    if not 0 < count <= MOST_CHANNELS:
        raise NeurotideError(
            f"'{name}' has {count} values in a row, and an LSL stream takes 1 to {MOST_CHANNELS}. "
            "Name a smaller variable (STEP.VARIABLE), or give the step fewer `channels`."
        )
    is_signal = key == "data" and "rate" in schema.attrs
    values = {"str": "string", "float32": "float32"}.get(variable.dtype, "double64")
    kind = "Markers" if values == "string" else "EEG" if is_signal else "Result"
    rate = schema.attrs["rate"] if is_signal else 0.0
    info = pylsl.StreamInfo(name, kind, count, rate, values, f"{name} of {source}")
    liblsl.OWN_SOURCES.add(info.source_id())
    info.set_channel_labels(column_names(schema, key))
    if is_signal:
        info.set_channel_types(schema.attrs["channel_types"])
    units = schema.attrs["channel_units"] if is_signal else [variable.unit] * count
    info.set_channel_units([unit or "none" for unit in units])
    return pylsl.StreamOutlet(info, max_buffered=liblsl.queue_seconds(rate or 100.0, count))


def _push(outlet: Any, result: Result, key: str) -> None:
    rows = result.values[key].reshape(len(result.time), -1)
    outlet.push_chunk(rows.tolist() if rows.dtype.kind in "UO" else rows, result.time.tolist())
