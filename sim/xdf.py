"""An XDF file as an `mne.io.Raw`, read piece by piece."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import mne
import numpy as np

from sim.info import GAP, to_info
from sim.xdf_scan import Stream, scan
from sim.xdf_signal import Signal
from streamer.chunk import Floats
from streamer.declaration import UNDERSTOOD
from streamer.errors import NeurotideError, listed, log, suggest
from streamer.labels import BRAIN_TYPES, VOLTAGE_TYPES, type_named
from streamer.markers import Labeller
from streamer.merge import interpolator, merged
from streamer.xdf import GAPS_TYPE, RECORDING_VERSION


class RawXdf(mne.io.BaseRaw):
    """The chosen signal streams on the samples of the first, with markers and gaps as annotations.

    By default these are all that a neurotide run had, or else the EEG or MEG stream with the most
    channels and every other electrode stream.
    """

    def __init__(self, path: Path, names: Sequence[str] = ()) -> None:
        with path.open("rb") as file:
            header, streams = scan(path, file)
            ours = _is_ours(path, header)
            signals = [
                Signal(stream, file, _noted_gaps(file, streams, stream) if ours else None)
                for stream in _choose(path, streams, names, ours)
            ]
            notes = _annotations(path, file, streams, signals[0])
        for signal in signals:
            if not signal.stream.offsets:
                log.warning(
                    "'%s' has no clock offsets: its raw stamps are used.", signal.stream.name
                )
            for warning in signal.warnings:
                log.warning("%s", warning)
        super().__init__(
            to_info(merged([signal.description for signal in signals])),
            preload=False,
            last_samps=[signals[0].length - 1],
            filenames=[path],
            raw_extras=[{"signals": signals}],
            verbose="error",
        )
        self.set_annotations(notes, emit_warning=False)

    def _read_segment_file(
        self, data: Floats, idx: Any, fi: int, start: int, stop: int, cals: Floats, mult: Any
    ) -> None:
        first, *others = self._raw_extras[fi]["signals"]
        with Path(self.filenames[fi]).open("rb") as file:
            columns = [first.read(file, start, stop, missing=0.0)]
            times = first.time_at(np.arange(start, stop))
            columns += [_at(other, file, times, first.description.rate) for other in others]
        values = np.hstack(columns).T[idx]
        data[:] = values * cals if mult is None else mult @ values


def _at(signal: Signal, file: BinaryIO, times: Floats, rate: float) -> Floats:
    """A later stream at the instants of the first; NaN where it has no samples."""
    interpolate, places = interpolator(signal.description, rate), signal.index_at(times)
    start = min(max(0, math.floor(places[0]) - interpolate.reach), signal.length - 1)
    stop = max(min(signal.length, math.ceil(places[-1]) + interpolate.reach + 1), start + 1)
    values = interpolate(signal.read(file, start, stop, missing=np.nan), places - start)
    values[(places < -0.5) | (places > signal.length - 0.5)] = np.nan
    return values


def _is_ours(path: Path, header: ElementTree.Element) -> bool:
    version = header.findtext(f"{UNDERSTOOD}/format")
    if version and version.isdecimal() and int(version) > RECORDING_VERSION:
        raise NeurotideError(f"A newer neurotide recorded {path}. Upgrade neurotide to read it.")
    return version is not None


def _choose(path: Path, streams: list[Stream], names: Sequence[str], ours: bool) -> list[Stream]:
    signals: dict[str, Stream] = {}
    for stream in streams:
        if stream.is_signal and stream.blocks:
            repeats = sum(other.name == stream.name for other in signals.values())
            signals[f"{stream.name}#{repeats + 1}" if repeats else stream.name] = stream
    if not signals:
        raise NeurotideError(f"{path} holds no regularly sampled stream with samples in it.")
    for name in names:
        if name not in signals:
            raise NeurotideError(f"{path} has no signal '{name}'. {suggest(name, signals)}")
    if names:
        return [signals[name] for name in names]
    if ours:
        # The run's first stream is started last; one that came back changed is another signal.
        firsts = {stream.name: stream for stream in reversed(signals.values())}
        chosen = sorted(firsts.values(), key=lambda stream: -stream.id)
    else:
        kinds = {stream.id: type_named(stream.type) for stream in signals.values()}
        ranked = sorted(
            signals.values(), key=lambda s: (kinds[s.id] not in BRAIN_TYPES, -s.channels)
        )
        chosen = ranked[:1] + [s for s in ranked[1:] if kinds[s.id] in BRAIN_TYPES | VOLTAGE_TYPES]
    if left := [name for name, stream in signals.items() if stream not in chosen]:
        log.warning("%s also holds %s. Choose with --stream NAME.", path.name, listed(left))
    return chosen


def _noted_gaps(file: BinaryIO, streams: list[Stream], of: Stream) -> list[tuple[int, int]] | None:
    """None if samples went unrecorded, as the run's positions then do not hold for the file."""
    notes = [s for s in streams if s.type == GAPS_TYPE and s.channels == 3 and s.dtype != object]
    rows = [row for stream in notes for _, rows, _ in stream.each(file) for row in rows.tolist()]
    gaps = [(position, lost) for number, position, lost in rows if number == of.id]
    if not all(0 <= lost < 1e15 and 0 <= position < 1e15 for position, lost in gaps):
        return None
    return sorted((int(position), int(lost)) for position, lost in gaps)


def _annotations(
    path: Path, file: BinaryIO, streams: list[Stream], signal: Signal
) -> mne.Annotations:
    rate, times, labels = signal.description.rate, [], []
    for stream in streams:
        if not stream.is_signal and stream.type != GAPS_TYPE:
            label_of = Labeller(stream.rate)
            for block, rows, stamps in stream.each(file):
                for row, stamp in zip(rows, stamps.tolist(), strict=True):
                    if (label := label_of(row, stamp)) is not None:
                        times.append(stamp + stream.offset(block, stamp))
                        labels.append(label)
    indices = signal.index_at(np.array(times))
    # Half a sample is rounding. MNE would drop a marker that is a microsecond before the start.
    inside = (indices > -0.5) & (indices < signal.length + 0.5)
    if not inside.all():
        log.warning(
            "%s: %d markers lie outside the signal and are left out: %s.",
            *(path.name, (~inside).sum(), listed(np.array(labels)[~inside].tolist(), 4)[:200]),
        )
    rows = [
        (index / rate, 0.0, label)
        for index, label, kept in zip(indices.clip(0, signal.length), labels, inside, strict=True)
        if kept
    ]
    rows += [
        (float(signal.index_of([position])[0] - lost) / rate, lost / rate, GAP)
        for position, lost in signal.gaps
    ]
    return mne.Annotations(*([row[i] for row in rows] for i in range(3)))
