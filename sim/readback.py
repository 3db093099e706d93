"""What is different in an export, when it is opened again."""

import logging
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np

from sim.files import read
from sim.recording import Recording
from streamer.errors import listed, log

_COMPARED = 1 << 20  # values


def changes(raw: mne.io.BaseRaw, path: Path) -> Iterator[str]:
    """A clause for each."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        old, new = Recording(raw, marker_delay=0.0), Recording(read(path))
    finally:
        log.setLevel(level)
    ours, theirs = old.description, new.description
    if len(ours) != len(theirs):
        yield f"it has {len(theirs)} channels, not {len(ours)}"
        return
    if names := [
        f"{a!r} as {b!r}" for a, b in zip(ours.labels, theirs.labels, strict=True) if a != b
    ]:
        yield f"names are changed: {listed(names, 6)}"
    kinds = zip(theirs.labels, ours.types, theirs.types, strict=True)
    if lost := [f"{name}={kind}" for name, kind, now in kinds if kind != now]:
        yield f'it keeps no types, so open it with --types "{",".join(lost)}"'
    if len(ours.bads) != len(theirs.bads):
        yield "it does not mark bad channels"
    if len(ours.positions) > len(theirs.positions):
        yield "it keeps no positions"
    if abs(theirs.rate / ours.rate - 1) > 1e-9:
        yield f"its rate is {theirs.rate:.10g} Hz, not {ours.rate:.10g}"
    if new.length != old.length:
        yield f"it has {new.length:,} samples, not {old.length:,}"
    texts = {marker.label for marker in new.markers}
    if gone := list(dict.fromkeys(m.label for m in old.markers if m.label not in texts)):
        now = texts - {marker.label for marker in old.markers}
        yield (
            f"markers are spelt otherwise: {listed((repr(k[:30]) for k in gone), 3)} are now "
            f"among {listed((repr(k[:30]) for k in sorted(now)), 3) or 'none'}"
        )
    for start, stop in old.stretches()[:1]:
        stop = min(stop, new.length, start + _COMPARED // len(ours))
        before, after = (np.nan_to_num(each.read(start, stop)) for each in (old, new))
        errors = np.abs(after - before).max(axis=0) / (np.abs(before).max(axis=0) + 1e-300)
        if wrong := [k for k, error in zip(theirs.labels, errors, strict=True) if error > 0.01]:
            yield f"the values of {listed(wrong, 4)} differ by over 1%"
        elif errors.max() > 1e-6:
            yield f"values are rounded, by up to {errors.max():.1g} of a channel's largest"
