"""Which streams of an XDF file make the signal, and which the markers."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sim.readers.xdf.scan import Stream
from streamer.channels.labels import BRAIN_TYPES, VOLTAGE_TYPES, type_named
from streamer.encoding.xdf import GAPS_TYPE, OTHER, READY_TYPE, SIGNAL
from streamer.errors import NeurotideError, listed, log, suggest
from streamer.events.rules import is_event_type
from streamer.lsl.identity import matching, with_column


class Choice(NamedTuple):
    signals: list[Stream]
    markers: dict[Stream, str | None]  # each with the column of its codes, if one is named


def choose(path: Path, streams: list[Stream], words: Sequence[str], rate: float | None) -> Choice:
    """By `words`, which name streams as they do live; a repeated name is also `NAME#2`.

    By default the signals are those that a neurotide run had, or else the EEG or MEG stream with
    the most channels and every other electrode stream. `rate` is for a first that declares none.
    """
    streams = [s for s in streams if len(s.blocks) and s.type not in (GAPS_TYPE, READY_TYPE)]
    signals: list[Stream] = []
    markers: dict[Stream, str | None] = {}
    for word in words:
        found, column = _named(path, streams, word)
        first = found[0]
        may_lead = not signals and first.dtype != object and not is_event_type(first.type)
        if column is None and (first.is_signal or may_lead):
            signals.append(first)
        else:
            markers |= dict.fromkeys(found, column)
    if not signals:
        signals = _of_the_run(streams) or _likeliest(streams, rate)
        if left := [k for k, s in _keyed(streams).items() if s not in (*signals, *markers)]:
            log.warning("%s also holds %s. Choose with --stream NAME.", path.name, listed(left))
    if not signals:
        raise NeurotideError(f"{path} holds no regularly sampled stream with samples in it.")
    if not (signals[0].is_signal or rate):
        raise NeurotideError(
            f"'{signals[0].name}' in {path} declares no rate. Give it with --rate."
        )
    return Choice(signals, markers or {s: s.column for s in streams if _has_events(s, signals)})


def _keyed(streams: list[Stream]) -> dict[str, Stream]:
    """The signals, by a name of their own."""
    keyed, repeats = {}, Counter[str]()
    for stream in streams:
        if stream.is_signal and not _has_events(stream, ()):
            repeats[stream.name] += 1
            keyed[stream.name + f"#{repeats[stream.name]}" * (repeats[stream.name] > 1)] = stream
    return keyed


def _named(path: Path, streams: list[Stream], word: str) -> tuple[list[Stream], str | None]:
    outlets, column = [stream.outlet for stream in streams], None
    if not (found := matching(outlets, word, signal=True)):
        if word in (keyed := _keyed(streams)):
            return [keyed[word]], None
        found, column = with_column(outlets, word)
    if not found:
        names = [*keyed, *(stream.name for stream in streams if not stream.is_signal)]
        raise NeurotideError(f"{path} has no signal '{word}'. {suggest(word, names)}")
    return [stream for stream in streams if stream.outlet in found], column


def _of_the_run(streams: list[Stream]) -> list[Stream]:
    """In their order. One that came back changed is another signal."""
    signals = [stream for stream in streams if stream.use == SIGNAL]

    def follows(new: Stream, old: Stream) -> bool:
        if new.place >= 0:
            return new.place == old.place and new.id > old.id
        return new.name == old.name and new.blocks["at"][0] > old.blocks["at"][-1]  # version 1

    firsts = [new for new in signals if not any(follows(new, old) for old in signals)]
    return sorted(firsts, key=lambda stream: stream.place)


def _likeliest(streams: list[Stream], rate: float | None) -> list[Stream]:
    kinds = {stream: type_named(stream.type) for stream in streams}
    signals = [stream for stream in streams if stream.is_signal]
    if rate or not signals:
        unrated = [s for s in streams if not s.is_signal and s.dtype != object]
        signals += [stream for stream in unrated if kinds[stream] in BRAIN_TYPES]
    ranked = sorted(signals, key=lambda s: (kinds[s] not in BRAIN_TYPES, -s.channels))
    electrodes = [s for s in ranked[1:] if s.is_signal and kinds[s] in BRAIN_TYPES | VOLTAGE_TYPES]
    return ranked[:1] + electrodes


def _has_events(stream: Stream, signals: Sequence[Stream]) -> bool:
    if stream in signals or stream.use:
        return stream not in signals and stream.use not in (SIGNAL, OTHER)
    return not stream.is_signal or is_event_type(stream.type)
