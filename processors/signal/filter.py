"""The `filter` step."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta
from numba import njit

from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Mask
from streamer.errors import NeurotideError
from streamer.step import Context, Positive, SignalStep, setting

_SETTLED = 0.99  # of the impulse response's energy; a bad sample touches the output until then


@dataclass(kw_only=True)
class Filter(SignalStep):
    """Causal Butterworth filters and notches.

    Each stretch starts as if its first sample had always been there, so an offset does not ring.
    """

    use = "filter"
    highpass: Positive | None = setting(None, "Where the high-pass halves the power.", unit="Hz")
    lowpass: Positive | None = setting(None, "Where the low-pass halves the power.", unit="Hz")
    notch: Positive | list[Positive] | None = setting(
        None, "The frequency, or frequencies, to take out.", unit="Hz"
    )
    order: Annotated[int, Meta(ge=1, le=16)] = setting(
        4, "The order of the high-pass and of the low-pass."
    )
    notch_width: Positive = setting(
        2.0, "A notch's width between its half-power points.", unit="Hz"
    )

    def setup(self, context: Context) -> Description:
        from scipy import signal

        description, rate = context.description, context.description.rate
        picks = description.select(self.channels)
        self._sections = self._design(rate)
        self._picks = None if len(picks) == len(description) else picks
        self._state = np.zeros((len(self._sections), 2, len(picks)))
        self._offset = np.zeros(len(picks))
        self._unprimed: Mask | None = np.ones(len(picks), dtype=bool)
        self._last_bad = np.full(len(picks), -np.inf)
        self._clean_from = -np.inf
        self._dc_gain = 0.0 if self.highpass else 1.0

        slowest = min(self.highpass or 1.0, self.lowpass or 1.0, self.notch_width)
        impulse = signal.unit_impulse(round(min(10 / slowest, 60) * rate) + 1)
        energy = np.cumsum(signal.sosfilt(self._sections, impulse) ** 2)
        self._ringing = int(np.searchsorted(energy, _SETTLED * energy[-1]))
        self.delay = self._group_delay(rate)
        self._run(np.empty((0, len(picks))))  # compiles
        return description

    def process(self, chunk: Chunk) -> Chunk:
        own = chunk if self._picks is None else chunk.pick(self._picks)
        data = self._run(own.data) if self._unprimed is None else self._prime(own, self._unprimed)
        bad = own.bad
        if bad is not None or own.start < self._clean_from:
            bad = self._spread(own)
        if self._picks is None:
            return Chunk(data, chunk.start, bad)
        whole = Chunk(chunk.data.copy(), chunk.start, chunk.bad)
        whole.data[:, self._picks] = data
        if bad is not None:
            whole.bad = chunk.mask().copy()
            whole.bad[:, self._picks] = bad
        return whole

    def cut(self) -> None:
        self._state[:] = 0
        self._unprimed = np.ones(len(self._offset), dtype=bool)
        self._last_bad[:] = self._clean_from = -np.inf

    def _run(self, data: Floats) -> Floats:
        data = np.ascontiguousarray(data)
        return _cascade(data, self._sections, self._state, self._offset, self._dc_gain)

    def _prime(self, chunk: Chunk, unprimed: Mask) -> Floats:
        """Start each channel on its first good sample, and give zeros until then."""
        if not len(chunk):
            return chunk.data
        waiting = unprimed & np.logical_and.accumulate(chunk.mask(), axis=0)
        first = chunk.data[waiting.argmin(axis=0), np.arange(len(unprimed))]
        self._offset[unprimed] = first[unprimed]
        self._unprimed = waiting[-1] if waiting[-1].any() else None
        return np.where(waiting, 0.0, self._run(np.where(waiting, self._offset, chunk.data)))

    def _spread(self, chunk: Chunk) -> Mask | None:
        """The bad samples, and those in which the filter still rings from one."""
        if not len(chunk):
            return None
        index = np.arange(chunk.start, chunk.stop)[:, None]
        last = np.maximum.accumulate(np.where(chunk.mask(), index, self._last_bad), axis=0)
        self._last_bad = last[-1]
        self._clean_from = last[-1].max() + self._ringing + 1
        return index - last <= self._ringing

    def _design(self, rate: float) -> Floats:
        from scipy import signal

        notches = self.notch if isinstance(self.notch, list) else [self.notch]
        named = [("highpass", self.highpass), ("lowpass", self.lowpass)]
        asked = [(k, hz) for k, hz in named + [("notch", hz) for hz in notches] if hz is not None]
        if not asked:
            raise NeurotideError("There is nothing to do. Set `highpass`, `lowpass` or `notch`.")
        for key, hz in [*asked, *[("notch_width", self.notch_width)] * bool(self.notch)]:
            if hz >= rate / 2:
                raise NeurotideError(
                    f"`{key}` is {hz:g} Hz, which is not below the Nyquist frequency "
                    f"({rate / 2:g} Hz at {rate:g} samples a second). Lower it, or leave it out."
                )
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise NeurotideError(
                f"`highpass` ({self.highpass:g} Hz) must be below `lowpass` ({self.lowpass:g} Hz), "
                "or nothing passes. Swap them."
            )
        sections = [
            np.concatenate(signal.iirnotch(hz, hz / self.notch_width, fs=rate))[None]
            if kind == "notch"
            else signal.butter(self.order, hz, kind, fs=rate, output="sos")
            for kind, hz in asked
        ]
        return np.concatenate(sections)

    def _group_delay(self, rate: float) -> float:
        """In seconds: the median over the pass band."""
        from scipy import signal

        low = self.highpass or 0.0
        freqs = np.linspace(low, self.lowpass or max(rate / 4, 1.5 * low), 2001)
        phase = np.angle(signal.sosfreqz(self._sections, freqs, fs=rate)[1])
        return max(0.0, float(np.median(-np.diff(np.unwrap(phase)) / np.diff(2 * np.pi * freqs))))


@njit(cache=True, nogil=True)
def _cascade(data: Floats, sections: Floats, state: Floats, offset: Floats, gain: float) -> Floats:
    """Second-order sections in transposed direct form II, on `data` less its `offset`."""
    out = np.empty_like(data)
    width = data.shape[1]
    for row in range(len(data)):
        x, y = data[row], out[row]
        for c in range(width):
            y[c] = x[c] - offset[c]
        for section in range(len(sections)):
            b0, b1, b2, _, a1, a2 = sections[section]
            near, far = state[section, 0], state[section, 1]
            for c in range(width):
                value = b0 * y[c] + near[c]
                near[c] = b1 * y[c] - a1 * value + far[c]
                far[c] = b2 * y[c] - a2 * value
                y[c] = value
        for c in range(width):
            y[c] += gain * offset[c]
    return out
