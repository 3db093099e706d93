"""What is wrong with each sample of each channel, judged from the past alone.

A limit is a multiple of the channel's usual level, but never under a floor in microvolts. So one
rule serves wet and dry electrodes, and a quiet channel does not raise alarms over nothing.
"""

import math
from enum import IntFlag

import numpy as np
from numba import njit
from numpy.typing import NDArray

from processors.quality.filters import (
    Sections,
    conditioner,
    fast_sections,
    quick_sections,
    slow_sections,
)
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError

Flags = NDArray[np.uint8]


class Flag(IntFlag):
    FLAT = 1
    RAILED = 2
    SWING = 4  # slow, and as large as a blink
    SURGE = 8  # slow, and larger than the brain makes anywhere
    MUSCLE = 16
    JUMP = 32
    EDGE = 64  # steep: the next 50 ms tell whether it was a jump
    MISSING = 128  # a bad sample, or the filters have not settled since one, or since a gap


_FLAT, _RAILED, _SWING, _SURGE, _MUSCLE, _JUMP, _EDGE, _MISSING = map(int, Flag)
_MUSCLE_ROW, _JUMP_ROW = _MUSCLE.bit_length() - 1, _JUMP.bit_length() - 1

# What stands for one microvolt in each unit. In any other unit the limits have no floor.
MICROVOLT = {"V": 1e-6, "T": 20e-15, "T/m": 5e-13}
SLOW, QUICK, FAST, STEEP = _SIGNALS = range(4)  # whose levels are followed
# The signal, the multiple of its usual RMS, and the floor in microvolts.
_LIMITS = (
    (SLOW, 5.5, 30.0),
    (QUICK, 5.0, 50.0),
    (SLOW, 9.0, 70.0),
    (FAST, 3.0, 5.0),
    (STEEP, 10.0, 80.0),
)
_OF_SWING, _OF_RISE, _OF_SURGE, _OF_MUSCLE, _OF_EDGE = range(len(_LIMITS))
_SUDDEN = 3.5  # times the RMS of the last half second, which a rhythm never reaches
_STILL, _RAIL = 0.5, 100.0  # microvolts: the most that a flat channel moves; the lowest rail
_BLOCK, _MEMORY, _RECENT = 0.25, 60.0, 3.0  # seconds
_USUAL = 0.3  # the quantile of the blocks' RMS, low enough to lie under frequent artefacts
LINGER = 0.3  # seconds that a flag stays up after its cause
SETTLE = 0.5  # seconds after the start, and after a gap
_LOWEST_RATE = 20.0

# Rows of the kernel's state.
_ANCHOR, _STILL_FOR, _LAST, _SAME_FOR, _LOW, _HIGH, _POWER, _STIR, _AGE, _PEAK, _AFTER = range(11)


class Monitor:
    """Flags every sample of every channel of `description`.

    Attributes
    ----------
    microvolt
        (channel,): the size that stands for 1 µV, or 0 in an unknown unit.
    """

    def __init__(self, description: Description) -> None:
        rate, count = description.rate, len(description)
        if rate < _LOWEST_RATE:
            raise NeurotideError(
                f"Artefacts cannot be told at {rate:g} samples a second. Put this step before any "
                f"`resample`, or record at {_LOWEST_RATE:g} Hz or more."
            )
        self.microvolt = np.array([MICROVOLT.get(unit, 0.0) for unit in description.units])
        self._rate = rate
        self._conditioner = conditioner(description)
        designs = (slow_sections, quick_sections, fast_sections)
        self._filters = [Sections(design(rate), count) for design in designs]
        self._block = round(_BLOCK * rate)
        self._levels = np.full((len(_SIGNALS), count, round(_MEMORY / _BLOCK)), np.nan, np.float32)
        self._blocks = 0
        self._limits = np.full((len(_LIMITS), count), np.inf)
        self._state = np.zeros((_AFTER + 1, count))
        self._until = np.zeros((len(Flag), count), np.int64)
        self._sums = np.zeros((len(_SIGNALS), count))
        self._before: Floats = np.zeros((max(1, round(0.008 * rate)), count))
        self.cut()
        none = np.empty((0, count))
        self._judge(Chunk(none, 0), np.empty((len(_SIGNALS), 0, count)))  # compiles

    def cut(self) -> None:
        """Forget all but the usual levels."""
        self._conditioner.cut()
        for band in self._filters:
            band.reset()
        for table in (self._state, self._until, self._sums, self._before):
            table[:] = 0
        self._seen = 0
        self._state[[_ANCHOR, _LAST, _LOW]] = np.inf
        self._state[_HIGH] = -np.inf
        self._until[-1] = round(SETTLE * self._rate)

    def push(self, chunk: Chunk) -> tuple[Floats, Flags]:
        """(sample, channel) each: the signal without offset and mains, and its flags."""
        clean = self._conditioner.process(chunk).data
        joined = np.concatenate([self._before, clean])
        self._before = joined[len(clean) :]
        signals = np.stack([*(band(clean) for band in self._filters), clean - joined[: len(clean)]])
        flags, at = [], 0
        while at < len(chunk):
            stop = min(len(chunk), at + self._block - self._seen % self._block)
            flags.append(self._judge(chunk.rows(at, stop), signals[:, at:stop]))
            self._seen += stop - at
            at = stop
            if self._seen % self._block == 0:
                self._learn(flags[-1][-1])
        return clean, np.concatenate(flags)

    def recent(self) -> Floats:
        """(signal, channel): the median RMS of the last seconds; NaN for a dead channel."""
        last = np.arange(self._blocks - round(_RECENT / _BLOCK), self._blocks)
        return _quantile(self._levels.take(last, axis=2, mode="wrap"), 0.5)

    def _judge(self, chunk: Chunk, signals: Floats) -> Flags:
        arrays = map(np.ascontiguousarray, (chunk.data, chunk.mask(), signals))
        tables = self._limits, self.microvolt, self._state, self._until, self._sums
        return _judge(*arrays, self._seen, float(self._rate), *tables)

    def _learn(self, flags: Flags) -> None:
        """Close a block, and set the limits for the next."""
        dead = flags & (_FLAT | _RAILED) > 0
        level = np.where(dead, np.nan, np.sqrt(self._sums / self._block))
        self._levels[..., self._blocks % self._levels.shape[2]] = level
        self._blocks += 1
        self._sums[:] = 0
        usual = _quantile(self._levels[..., : self._blocks], _USUAL)
        usual[np.isnan(usual)] = np.inf
        for row, (which, multiple, floor) in enumerate(_LIMITS):
            self._limits[row] = np.maximum(multiple * usual[which], floor * self.microvolt)


def _quantile(values: NDArray[np.float32], share: float) -> Floats:
    """Along the last axis, without the NaNs. NumPy's `nanquantile` loops over the other axes."""
    rank = (share * np.isfinite(values).sum(axis=-1, keepdims=True)).astype(np.intp)
    return np.take_along_axis(np.sort(values), rank, axis=-1)[..., 0].astype(float)


@njit(cache=True, nogil=True)
def _judge(
    raw: Floats,
    bad: NDArray[np.bool_],
    signals: Floats,
    seen: int,
    rate: float,
    limits: Floats,
    microvolt: Floats,
    state: Floats,
    until: NDArray[np.int64],
    sums: Floats,
) -> Flags:
    """`until` (flag, channel) is the sample at which each flag drops."""
    flags = np.zeros(raw.shape, np.uint8)
    linger, still, same = round(LINGER * rate), 0.1 * rate, max(3.0, 0.008 * rate)
    edge, verdict = max(2.0, 0.02 * rate), max(5.0, 0.05 * rate)
    weight = 1 - math.exp(-1 / (0.05 * rate))
    for row in range(len(raw)):
        now = seen + row
        for c in range(raw.shape[1]):
            x, found = raw[row, c], 0
            for which in range(len(signals)):
                sums[which, c] += signals[which, row, c] ** 2
            slow, quick = abs(signals[SLOW, row, c]), abs(signals[QUICK, row, c])
            fast, steep = signals[FAST, row, c], abs(signals[STEEP, row, c])

            if abs(x - state[_ANCHOR, c]) > _STILL * microvolt[c]:
                state[_ANCHOR, c], state[_STILL_FOR, c] = x, 0
            state[_STILL_FOR, c] += 1
            state[_SAME_FOR, c] = state[_SAME_FOR, c] + 1 if x == state[_LAST, c] else 0
            state[_LAST, c] = x
            extreme = x <= state[_LOW, c] or x >= state[_HIGH, c]
            if bad[row, c]:
                found, extreme = _MISSING, False
            else:
                state[_LOW, c], state[_HIGH, c] = min(x, state[_LOW, c]), max(x, state[_HIGH, c])
            if extreme and state[_SAME_FOR, c] >= same and abs(x) > _RAIL * microvolt[c]:
                found |= _RAILED
            elif state[_STILL_FOR, c] >= still:
                found |= _FLAT

            # A jump is a steep edge with calm after it. In muscle, edge follows edge.
            if state[_AGE, c] == 0 and steep > limits[_OF_EDGE, c]:
                state[_AGE, c], state[_PEAK, c], state[_AFTER, c] = 1, steep, 0
            elif state[_AGE, c] > 0:
                part = _PEAK if state[_AGE, c] < edge else _AFTER
                state[part, c] = max(state[part, c], steep)
                state[_AGE, c] += 1
                if state[_AGE, c] > verdict:
                    state[_AGE, c] = 0
                    if 3 * state[_AFTER, c] < state[_PEAK, c] and now >= until[_MUSCLE_ROW, c]:
                        found |= _JUMP

            # The filters ring after a jump, and that is neither a blink nor muscle.
            jumped = found & _JUMP or now < until[_JUMP_ROW, c]
            state[_POWER, c] += weight * (fast * fast - state[_POWER, c])
            state[_STIR, c] += weight / 10 * (quick * quick - state[_STIR, c])
            rises = quick > limits[_OF_RISE, c] and quick**2 > _SUDDEN**2 * state[_STIR, c]
            swings = slow > limits[_OF_SWING, c]
            if jumped:
                found |= _JUMP * swings
                state[_POWER, c] = 0
            elif state[_AGE, c] == 0:
                found |= _SWING * (swings or rises) | _SURGE * (slow > limits[_OF_SURGE, c])
                found |= _MUSCLE * (state[_POWER, c] > limits[_OF_MUSCLE, c] ** 2)

            shown = _EDGE if state[_AGE, c] > 0 else 0
            for bit in range(len(until)):
                if found >> bit & 1:
                    until[bit, c] = max(until[bit, c], now + linger)
                if now < until[bit, c]:
                    shown |= 1 << bit
            flags[row, c] = shown
    return flags
