"""The filters that artefact detection and feedback share."""

import numpy as np
from scipy import signal

from processors.signal.filter import Filter
from streamer.channels.description import Description
from streamer.chunk import Floats
from streamer.step import Context

MAINS = (50.0, 60.0)
_NOTCH_WIDTH = 3.0  # Hz


class Sections:
    """Second-order sections that keep their state from one (sample, column) block to the next."""

    def __init__(self, sections: Floats, columns: int) -> None:
        self._sections = sections
        self._state = np.zeros((len(sections), 2, columns))

    def __call__(self, data: Floats) -> Floats:
        out, self._state = signal.sosfilt(self._sections, data, axis=0, zi=self._state)
        return out

    def reset(self) -> None:
        self._state[:] = 0


def mains_within(rate: float, harmonic: int = 1) -> list[float]:
    """That harmonic of either mains frequency, where this sampling rate can hold it."""
    return [harmonic * hz for hz in MAINS if harmonic * hz + _NOTCH_WIDTH < rate / 2]


def conditioner(description: Description) -> Filter:
    """A filter, set up, that takes the offset and the mains out of every channel."""
    step = Filter(
        channels="all",
        highpass=0.5,
        order=1,
        notch=mains_within(description.rate) or None,
        notch_width=_NOTCH_WIDTH,
    )
    step.setup(Context(description))
    return step


def slow_sections(rate: float) -> Floats:
    """About 1–5 Hz. The stop band begins at 8 Hz, so that strong alpha is not taken for a blink."""
    low = signal.cheby2(4, 24, min(8.0, 0.4 * rate), fs=rate, output="sos")
    return np.concatenate([signal.butter(2, 1.0, "highpass", fs=rate, output="sos"), low])


def quick_sections(rate: float) -> Floats:
    """1–15 Hz. It shows the rise of a blink some 60 ms before the slow band does."""
    return signal.butter(1, [1.0, min(15.0, 0.4 * rate)], "bandpass", fs=rate, output="sos")


def fast_sections(rate: float) -> Floats:
    """40–150 Hz, above beta. Nothing passes at rates that leave no such band."""
    if rate < 90:
        return np.array([[0.0, 0, 0, 1, 0, 0]])
    parts = [signal.butter(6, min(40.0, 0.36 * rate), "highpass", fs=rate, output="sos")]
    if rate > 400:
        parts.append(signal.butter(2, 150, fs=rate, output="sos"))
    for hz in mains_within(rate, 2):
        parts.append(np.concatenate(signal.iirnotch(hz, hz / (2 * _NOTCH_WIDTH), fs=rate))[None])
    return np.concatenate(parts)
