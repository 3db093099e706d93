"""The filters of a page. They shift no peak, and are 3 dB down at the frequencies they name."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from streamer.chunk import Floats, Mask

_AT_THE_EDGE = math.sqrt(2) - 1  # 1 / (1 + this) is 3 dB down
_NOTCH = 1.0  # Hz to either side at which it halves
_SETTLED = 7.0  # time constants
_FITTED = 1.0  # seconds at each end from which the signal is continued


@dataclass(frozen=True)
class Filters:
    """In Hz; 0 is off. The notch takes the harmonics too."""

    highpass: float = 0.0
    lowpass: float = 0.0
    notch: float = 0.0

    @property
    def reach(self) -> float:
        """The seconds on either side of a page that bear on it."""
        slowest = min(self.highpass * math.sqrt(_AT_THE_EDGE) or _NOTCH, _NOTCH)
        return _SETTLED / (2 * math.pi * slowest)

    def apply(self, traces: Floats, rate: float) -> Floats:
        """(trace, sample) of one unbroken run. NaN stays where it is, and spreads no further."""
        if self == Filters() or traces.shape[1] < 8:
            return traces
        missing = np.isnan(traces)
        traces, pad = _bridged(traces, missing), math.ceil(self.reach * rate)
        hums = np.arange(self.notch, rate / 2, self.notch) if self.notch else np.empty(0)
        before = _continued(traces[:, ::-1], pad, hums, rate)[:, ::-1]
        whole = np.hstack([before, traces, _continued(traces, pad, hums, rate)])
        # The transform joins the ends, so they are brought to one level.
        line = np.linspace(whole[:, 0], whole[:, -1], whole.shape[1], axis=1)
        size = fft.next_fast_len(whole.shape[1], real=True)
        gain = self._gain(fft.rfftfreq(size, 1 / rate), hums)
        out = fft.irfft(fft.rfft(whole - line, size) * gain, size)[:, : whole.shape[1]]
        out = out if self.highpass else out + line
        return np.where(missing, np.nan, out[:, pad:-pad])

    def _gain(self, freqs: Floats, hums: Floats) -> Floats:
        gain = np.ones(len(freqs))
        if self.highpass:
            gain *= freqs**2 / (freqs**2 + _AT_THE_EDGE * self.highpass**2)
        if self.lowpass:
            gain /= 1 + _AT_THE_EDGE * (freqs / self.lowpass) ** 4
        for hum in hums:
            away = (freqs**2 - hum**2) ** 2
            gain *= away / (away + (2 * _NOTCH * freqs) ** 2)
        return gain


def _bridged(traces: Floats, missing: Mask) -> Floats:
    traces = np.where(missing, 0.0, traces)
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
        known = np.flatnonzero(~missing[row])
        traces[row] = np.interp(np.arange(traces.shape[1]), known, traces[row, known])
    return traces


def _continued(traces: Floats, count: int, hums: Floats, rate: float) -> Floats:
    """What might follow: the mains noise goes on, and so does a drift; the rest is mirrored."""
    length = traces.shape[1]
    time = (np.arange(length + count) - length) / rate
    turns = 2 * np.pi * hums[:4, None] * time
    basis = np.vstack([np.ones(len(time)), np.cos(turns), np.sin(turns)])
    last = slice(max(0, length - round(_FITTED * rate)), length)
    # The drift is that of all that is in reach: a second's would be that of one slow wave.
    centred = time[:length] - time[:length].mean()
    model = np.outer(traces @ centred / (centred @ centred), time)
    model += (traces[:, last] - model[:, last]) @ np.linalg.pinv(basis[:, last]) @ basis
    rest = np.pad(traces - model[:, :length], ((0, 0), (0, count)), "reflect")
    return (rest + model)[:, length:]
