"""What the values of a channel resemble, where its label says nothing."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamer.channels.size_warnings import amplitudes
from streamer.chunk import Floats

HEARTBEAT = "beat like a heart"
_COUNTS = "count up"
_STEPS = "change in rare whole steps"
_SENSOR = "are unlike those of the electrodes before it"
_FEWEST = 200  # samples
_TINY = 1 / 50  # of the size of the electrodes


def likenesses(
    values: Floats, rate: float, asked: Sequence[int], nameless: Sequence[bool]
) -> Iterator[tuple[int, str]]:
    """Those of the `asked` columns of (sample, channel) that are no EEG, and what they are like."""
    if len(values) < _FEWEST:
        return
    values = np.where(abs(values) < 1e30, values, 0.0)
    steps = np.diff(values, axis=0)
    usual = np.median(steps, axis=0)
    whole = (values % 1 == 0).all(axis=0)
    counts = whole & (usual > 0) & ((steps == usual).mean(axis=0) > 0.9)
    changes = (steps != 0).mean(axis=0)
    live = ~counts & (changes > 0.5)
    if not live.any():  # a test signal, with nothing to compare it with
        return
    stepped = whole & (changes > 0) & (changes < 0.05) & (abs(values).max(axis=0) < 1 << 16)
    sizes = amplitudes(values)
    tiny = sizes < _TINY * np.percentile(sizes[live], 75)
    sensors = _sensors(tiny | counts, (tiny & live) | counts, nameless)
    for i in asked:
        if counts[i] or stepped[i]:
            yield i, _COUNTS if counts[i] else _STEPS
        elif i >= sensors:
            yield i, _SENSOR
        elif live[i] and 2 * len(asked) <= len(nameless) and _beats(values[:, i], rate):
            yield i, HEARTBEAT


def _sensors(odd: Floats, telling: Floats, nameless: Sequence[bool]) -> int:
    """Where the columns of motion, battery and flags begin, which headsets put last.

    Flat columns alone prove nothing: they may be electrodes that were switched off.
    """
    for start in np.flatnonzero(odd).tolist():
        rest = odd[start:]
        may_be = not odd[:start].all() and len(rest) >= 3 and all(nameless[start:])
        if may_be and rest[:3].all() and rest.mean() >= 0.6 and telling[start:].any():
            return int(start)
    return len(odd)


def _beats(signal: Floats, rate: float) -> bool:
    """Narrow peaks of one shape, far above the rest, 35 to 200 a minute with no pause."""
    if rate < 90 or len(signal) < 6 * rate:
        return False
    from scipy.signal import butter, find_peaks, sosfiltfilt

    sharp = sosfiltfilt(butter(2, (8, 35), "bandpass", fs=rate, output="sos"), signal)
    size, reach = abs(sharp), round(0.1 * rate)
    spans = size[: len(size) // round(2 * rate) * round(2 * rate)].reshape(-1, round(2 * rate))
    height = np.median(spans.max(axis=1))
    peaks = find_peaks(size, height=0.5 * height, distance=0.28 * rate)[0]
    peaks = peaks[(peaks > 2 * reach) & (peaks < len(size) - 2 * reach)]
    if len(peaks) < 5 or height < 8 * np.median(size):
        return False
    intervals = np.diff(peaks) / rate
    interval = np.median(intervals)
    shapes = sharp[peaks[:, None] + np.arange(-reach, reach + 1)]
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    return bool(
        0.3 <= interval <= 1.7
        and len(peaks) * interval > 0.7 * len(signal) / rate
        and np.mean(abs(intervals / interval - 1) < 0.25) >= 0.75
        and np.median(abs(shapes @ shapes.T)) > 0.85
    )
