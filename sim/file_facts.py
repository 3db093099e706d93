"""What a recording holds, and what was assumed in reading it."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sim.files import open_file
from sim.recording import Recording, placed
from streamer.channels.corrections import Corrections
from streamer.channels.entry import Decision
from streamer.channels.positions import place
from streamer.channels.size_warnings import amplitudes, doubts
from streamer.errors import log

_SECONDS, _VALUES = 10, 1 << 21  # from which the sizes are taken


def facts_of(path: Path, corrections: Corrections, streams: Sequence[str] | None) -> dict[str, Any]:
    """Plain values in SI units, as `neurotide info --json` gives them."""
    opened = open_file(path, corrections, streams)
    recording = Recording(opened.raw, marker_delay=0.0)
    signal = placed(recording.description, corrections)
    start, stop = max(recording.stretches(), key=lambda span: span[1] - span[0], default=(0, 1))
    count = max(1, int(min(stop - start, _SECONDS * signal.rate, _VALUES / len(signal))))
    values = recording.read(middle := (start + stop - count) // 2, middle + count)
    finite = np.isfinite(values)
    sizes = amplitudes(values := np.where(finite, values, 0.0))
    for doubt in doubts(signal, values):
        log.warning("%s", doubt)
    positions = place(signal.labels, signal.positions)
    channels = [
        {
            "name": label,
            "type": signal.types[i],
            "unit": own.unit,
            "size": float(sizes[i]) if finite[:, i].any() else None,
            "position": positions[i].tolist() if np.isfinite(positions[i]).all() else None,
            "bad": label in signal.bads,
            "reason": own.type_reason,
            "assumed": _assumed(own),
        }
        for i, (label, own) in enumerate(zip(signal.labels, opened.declared.decisions, strict=True))
    ]
    return {
        "format": opened.format,
        "rate": signal.rate,
        "samples": recording.length,
        "duration": recording.duration,
        "gaps": [
            {"time": gap.start / signal.rate, "duration": gap.lost / signal.rate}
            for gap in recording.gaps
        ],
        "markers": dict(Counter(marker.label for marker in recording.markers).most_common()),
        "channels": channels,
    }


def _assumed(own: Decision) -> dict[str, dict[str, str]]:
    guesses = {"type": {"why": own.type_reason, "flag": "--types"}} if own.type_assumed else {}
    return guesses | (
        {"unit": {"why": own.unit_reason, "flag": "--unit"}} if own.unit_assumed else {}
    )
