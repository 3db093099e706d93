"""The shape of a transient on one trace."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from processors.spikes.transform import hum
from streamer.chunk import Floats

BEFORE, AFTER = 0.3, 0.26  # seconds of signal around a transient
EARLIEST = 0.12  # seconds by which the main phase may precede the largest coefficient
_SMOOTH_HZ, _MUSCLE_HZ = 45.0, 90.0
_SLOPE = 0.075  # seconds in which a spike has risen, and fallen again
_INSTANT = 0.002


class Shape(NamedTuple):
    """Measures of a positive peak.

    Attributes
    ----------
    peak
        Its row in the trace.
    width
        Seconds at half its height over the signal before it.
    prominence
        The lesser of its rise and its fall within 75 ms, over the trace's whole range.
    roughness
        The RMS at 45–90 Hz within 100 ms, beyond what there was before, over its height.
    abruptness
        Its steepest slope, in heights per width. A Gaussian has 1.4. It is 0 unless most of the
        height is gained or lost in an instant: one sample, or 2 ms.
    """

    peak: int
    width: float
    prominence: float
    roughness: float
    abruptness: float


class Morphology:
    """Measures traces that have `before` samples before a transient, and `after` after it."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self.before, self.after = round(BEFORE * rate), round(AFTER * rate)
        time = np.arange(-self.before, self.after + 1) / rate
        # Mains noise is fitted away from the peak, so that a narrow spike keeps all of itself.
        self._hum = hum(time, rate)
        slow = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(time)), 3)
        terms = np.hstack([self._hum, slow]) * (np.abs(time) > 0.03)[:, None]
        self._fit_hum = np.linalg.pinv(terms, rcond=1e-3)[: self._hum.shape[1]]
        self._smooth, self._broad = (self._low_pass(hz) for hz in (_SMOOTH_HZ, _MUSCLE_HZ))

    def without_hum(self, traces: Floats) -> Floats:
        """(sample, ...) less its first sample and its mains noise."""
        traces = traces - traces[0]
        return traces - self._hum @ (self._fit_hum @ traces)

    def main_peak(self, trace: Floats) -> tuple[int, float]:
        """The row and the sign of the transient's main phase: the first that is nearly largest.

        A causal high-pass, as in any amplifier, moves height from a phase to the one after it.
        """
        smooth = _filtered(self.without_hum(trace), self._smooth)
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

    def measure(self, trace: Floats, near: int) -> Shape:
        """The shape of the highest point within 15 ms of the row `near`."""
        trace = self.without_hum(trace)
        smooth = _filtered(trace, self._smooth)
        close = self._rows(near, 0.015, 0.015)
        peak = close.start + int(smooth[close].argmax())
        rise = smooth[peak] - smooth[self._rows(peak, _SLOPE, 0)].min()
        fall = smooth[peak] - smooth[self._rows(peak, 0, _SLOPE)].min()
        height = max(rise, fall)
        if height <= 0:
            return Shape(peak, np.inf, 0.0, np.inf, np.inf)
        level = (smooth[peak] + min(self._baseline(smooth, peak), smooth[peak] - rise / 2)) / 2
        samples = _reach(smooth[peak::-1], level) + _reach(smooth[peak:], level)
        fast = (_filtered(trace, self._broad) - smooth) ** 2
        burst = fast[self._rows(peak, 0.1, 0.1)].mean() - fast[self._rows(peak, 0.3, -0.1)].mean()
        instant = max(1, round(_INSTANT * self._rate))
        jumps = np.abs(trace[instant:] - trace[:-instant]) / height
        noise = np.quantile(jumps, 0.9)
        jump = np.sqrt(max(jumps[self._rows(peak, 0.04, 0.04)].max() ** 2 - 4 * noise**2, 0))
        return Shape(
            peak,
            width=samples / self._rate,
            prominence=min(rise, fall) / np.ptp(smooth),
            roughness=np.sqrt(max(burst, 0)) / height,
            abruptness=jump * samples / instant if jump > 0.6 else 0.0,
        )

    def _baseline(self, smooth: Floats, row: int) -> float:
        return float(np.median(smooth[self._rows(row, 0.2, -0.05)]))

    def _rows(self, row: int, before: float, after: float) -> slice:
        return slice(max(0, row - round(before * self._rate)), row + round(after * self._rate) + 1)

    def _low_pass(self, hz: float) -> Floats:
        if hz >= self._rate / 2:
            return np.ones(1)
        return signal.firwin(2 * round(0.025 * self._rate) + 1, hz, fs=self._rate)


def likeness(filtered: Shape, plain: Shape, at_eyes: bool) -> float:
    """How much a transient is like a spike, from 0 to 1.

    `filtered` is its shape through its spatial filter, and `plain` that on its strongest channels.
    It is `at_eyes` if its field is that of a blink.
    """
    return float(
        np.interp(filtered.prominence, (0.3, 0.52), (0, 1))  # steps, and slow waves
        * np.interp(plain.prominence, (0.15, 0.4), (0, 1))  # eye movements
        * np.interp(filtered.roughness, (0.04, 0.09), (1, 0))  # muscle
        * np.interp(filtered.abruptness, (2.5, 3.5), (1, 0))  # pops and glitches
        * np.interp(plain.width, (0.035, 0.06) if at_eyes else (0.085, 0.125), (1, 0))  # blinks
    )


def beats(course: Floats, height: float, rate: float) -> bool:
    """Whether peaks of about this `height` come at a heart's pace all through `course`."""
    peaks = signal.find_peaks(course, height=0.35 * height, distance=0.3 * rate)[0] / rate
    if len(peaks) < 3:
        return False
    intervals = np.diff(peaks)
    pace = np.median(intervals)
    regular = np.mean(np.abs(intervals / pace - 1) < 0.2) >= 0.6
    throughout = max(peaks[0], len(course) / rate - peaks[-1]) < 1.5 * pace
    return bool(regular and throughout and 0.4 < pace < 1.4)


def _filtered(trace: Floats, taps: Floats) -> Floats:
    return np.convolve(np.pad(trace, len(taps) // 2, mode="edge"), taps, mode="valid")


def _reach(side: Floats, level: float) -> float:
    """Samples from the start of `side` until it falls below `level`."""
    below = int(np.argmax(side < level))
    if not below:
        return float(len(side))
    return below - (level - side[below]) / (side[below - 1] - side[below])
