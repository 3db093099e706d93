"""One signal stream of an XDF file, placed on its sample grid by the clock of the live path."""

import itertools
from typing import BinaryIO

import numpy as np

from sim.xdf_scan import Stream
from streamer.chunk import Floats
from streamer.clock import Clock
from streamer.declaration import read_declaration
from streamer.errors import NeurotideError

_CLOCK_RESET = 0.5  # seconds by which an offset changes when a clock was set anew
_LONGEST_GAP = 7 * 86400.0


class Signal:
    """`gaps` are pairs of (samples before it, samples lost).

    If the run that made the file noted its own gaps, they hold, so that the file gives the numbers
    that the run gave.
    """

    def __init__(self, stream: Stream, file: BinaryIO, noted: list[tuple[int, int]] | None) -> None:
        self.stream = stream
        self.description, self._scales, self.warnings, *_ = read_declaration(stream.xml)
        self._firsts = np.cumsum([0] + [block.samples for block in stream.blocks])
        found, positions, self._times = self._follow_clock(file)
        total = int(self._firsts[-1])
        self.gaps = [gap for gap in (found if noted is None else noted) if 0 < gap[0] < total]
        if any(lost > _LONGEST_GAP * self.description.rate for _, lost in self.gaps):
            raise NeurotideError(
                f"The time stamps of '{stream.name}' jump by more than a week. The file is "
                "damaged: use another copy."
            )
        self._breaks = np.array([0] + [position for position, _ in self.gaps])
        self._lost = np.cumsum([0] + [lost for _, lost in self.gaps])
        self._indices = self.index_of(positions).astype(float)
        self.length = total + int(self._lost[-1])

    def index_of(self, positions: Floats | list[int]) -> Floats:
        """Where samples, counted as they came, lie on the grid."""
        return positions + self._lost[np.searchsorted(self._breaks, positions, side="right") - 1]

    def time_at(self, indices: Floats) -> Floats:
        """The recording machine's clock."""
        return _on_curve(indices, self._indices, self._times, 1 / self.description.rate)

    def index_at(self, times: Floats) -> Floats:
        return _on_curve(times, self._times, self._indices, self.description.rate)

    def read(self, file: BinaryIO, start: int, stop: int, missing: float) -> Floats:
        """(sample, channel) in SI units, with `missing` where there is no sample."""
        out = np.full((stop - start, self.stream.channels), missing)
        starts = self._breaks + self._lost
        ends = np.append(self._breaks[1:], self._firsts[-1]) + self._lost
        for stretch in np.flatnonzero((starts < stop) & (ends > start)):
            low, high = max(start, starts[stretch]), min(stop, ends[stretch])
            lost = self._lost[stretch]
            out[low - start : high - start] = self._rows(file, low - lost, high - lost)
        return out

    def _rows(self, file: BinaryIO, start: int, stop: int) -> Floats:
        first = np.searchsorted(self._firsts, start, side="right") - 1
        blocks = self.stream.blocks[first : np.searchsorted(self._firsts, stop)]
        rows = np.concatenate([self.stream.read(file, block)[0] for block in blocks])
        with np.errstate(all="ignore"):
            return rows[start - self._firsts[first] : stop - self._firsts[first]] * self._scales

    def _follow_clock(self, file: BinaryIO) -> tuple[list[tuple[int, int]], list[int], Floats]:
        """The gaps, and the time of enough samples to draw lines between."""
        rate = self.description.rate
        clock, held, position = Clock(rate), np.empty(0), 0
        gaps: list[tuple[int, int]] = []
        knots: dict[int, float] = {}

        def admit(final: bool) -> None:
            nonlocal held, position
            while len(held):
                start = clock.index
                gap, count = clock.admit(held[: max(1, int(10 * rate))], final)
                if gap:
                    gaps.append((position, gap.lost))
                elif not count:
                    return
                else:
                    ends = np.array([start, start + count - 1]) / rate
                    first, last = clock.timeline.to_clock(ends, 0.0)[0]
                    knots.update({position: first, position + count - 1: last})
                    held, position = held[count:], position + count

        for number, (block, _, stamps) in zip(itertools.count(), self.stream.each(file)):
            offset = self.stream.offset(block, stamps[0])
            if not number or abs(offset - clock.offset) > _CLOCK_RESET:
                admit(final=True)
                clock.resume(offset)
            clock.set_offset(offset)
            held = np.append(held, stamps)
            admit(final=False)
        admit(final=True)
        return gaps, list(knots), np.array(list(knots.values()))


def _on_curve(x: Floats, known_x: Floats, known_y: Floats, slope: float) -> Floats:
    """Straight between the known points, and at `slope` beyond them."""
    inside = np.clip(x, known_x[0], known_x[-1])
    return np.interp(inside, known_x, known_y) + (x - inside) * slope
