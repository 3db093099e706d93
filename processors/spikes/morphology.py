"""The peak and the width of a transient on one trace."""

import numpy as np
from scipy import signal

from processors.spikes.transform import hum
from streamer.chunk import Floats

BEFORE, AFTER = 0.3, 0.26  # seconds of signal around a transient
EARLIEST = 0.12  # seconds by which the main phase may precede the largest coefficient
NUDGE = 0.015  # seconds by which `measure` may move a peak
SMOOTH_HZ = 45.0
_SLOPE = 0.075  # seconds in which a spike has risen


class Morphology:
    """Measures traces that have `before` samples before a transient, and `after` after it."""

    def __init__(self, rate: float, before: float = BEFORE, after: float = AFTER) -> None:
        self._rate = rate
        self.before, self.after = round(before * rate), round(after * rate)
        self.time = time = np.arange(-self.before, self.after + 1) / rate
        # Mains noise is fitted away from the peak, so that a narrow spike keeps all of itself.
        self.hum = hum(time, rate)
        slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(time)), 3)
        terms = np.hstack([self.hum, slow]) * (np.abs(time) > 0.03)[:, None]
        self.fit_hum = np.linalg.pinv(terms, rcond=1e-3)[: self.hum.shape[1]]
        self._smooth = low_pass(SMOOTH_HZ, rate)

    def without_hum(self, traces: Floats) -> Floats:
        """(sample, ...) less its first sample and its mains noise."""
        traces = traces - traces[0]
        return traces - self.hum @ (self.fit_hum @ traces)

    def main_peak(self, trace: Floats) -> tuple[int, float]:
        """The row and the sign of the transient's main phase: the first that is nearly largest.

        A causal high-pass, as in any amplifier, moves height from a phase to the one after it.
        """
        smooth = self.smooth(trace)
        smooth -= self._baseline(smooth, self.before)
        near = self._rows(self.before, EARLIEST, 0.05)
        size, sign = np.abs(smooth[near]), np.sign(smooth[near])
        peaks = signal.find_peaks(size)[0]
        large = peaks[size[peaks] >= 0.6 * size[peaks].max(initial=0)]
        peak = self.before
        if len(large):
            first_phase = large[np.cumprod(sign[large] == sign[large[0]]) > 0]
            peak = near.start + int(first_phase[size[first_phase].argmax()])
        return peak, float(np.sign(smooth[peak]))

    def measure(self, trace: Floats, near: int, nudge: float = NUDGE) -> tuple[int, float]:
        """The row of the highest point within `nudge` of `near`, and its width at half height."""
        smooth = self.smooth(trace)
        close = self._rows(near, nudge, nudge)
        peak = close.start + int(smooth[close].argmax())
        rise = smooth[peak] - smooth[self._rows(peak, _SLOPE, 0)].min()
        width = self._width(
            smooth, peak, min(self._baseline(smooth, peak), smooth[peak] - rise / 2)
        )
        for _ in range(2 * (width > _SLOPE)):  # a wide wave has lifted its own baseline
            width = self._width(smooth, peak, self._baseline(smooth, peak, min(width, 0.2), BEFORE))
        return peak, width

    def sign(self, trace: Floats) -> float:
        """Which way the transient points, against both its near and its far surroundings."""
        smooth = self.smooth(trace)
        around = smooth[self._rows(self.before, 0.05, 0.05)].mean() + smooth.mean()
        return 1.0 if 2 * smooth[self.before] >= around else -1.0

    def smooth(self, trace: Floats) -> Floats:
        return filtered(self.without_hum(trace), self._smooth)

    def _width(self, smooth: Floats, peak: int, baseline: float) -> float:
        level = (smooth[peak] + baseline) / 2
        return (_reach(smooth[peak::-1], level) + _reach(smooth[peak:], level)) / self._rate

    def _baseline(self, smooth: Floats, row: int, near: float = 0.05, far: float = 0.2) -> float:
        before = smooth[self._rows(row, far, -near)]
        return float(np.median(before)) if len(before) else float(smooth[0])

    def _rows(self, row: int, before: float, after: float) -> slice:
        first, last = row - round(before * self._rate), row + round(after * self._rate)
        return slice(max(0, first), max(0, last + 1))


def low_pass(hz: float, rate: float) -> Floats:
    if hz >= rate / 2:
        return np.ones(1)
    return signal.firwin(2 * round(0.025 * rate) + 1, hz, fs=rate)


def filtered(trace: Floats, taps: Floats) -> Floats:
    """With no delay, and the ends held."""
    half = len(taps) // 2
    return np.convolve(trace.take(np.arange(-half, len(trace) + half), mode="clip"), taps, "valid")


def _reach(side: Floats, level: float) -> float:
    """Samples from the start of `side` until it falls below `level`."""
    below = int(np.argmax(side < level))
    if not below:
        return float(len(side))
    return below - (level - side[below]) / (side[below - 1] - side[below])
