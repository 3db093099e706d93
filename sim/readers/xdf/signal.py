"""One signal stream of an XDF file, with its gaps and its clock."""

import tempfile
from array import array
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from sim.readers.contents import Axis
from sim.readers.stamps import Stamps
from sim.readers.xdf.scan import Stream
from streamer.channels.declaration import read_declaration
from streamer.chunk import Floats

_CLOCK_RESET = 0.5  # seconds by which an offset changes when a clock was set anew
_KNOT_SPACING = 0.25  # seconds


class Signal:
    """If the run that made the file `noted` its gaps, they hold, and give that run's numbers."""

    def __init__(
        self,
        stream: Stream,
        file: BinaryIO,
        noted: list[tuple[int, int]] | None,
        rate: float | None,
    ) -> None:
        self.stream, self.declared = stream, read_declaration(stream.xml)
        declared = self.declared.description
        rate = rate or declared.rate or stream.rate
        self.description = replace(declared, rate=rate)
        self._firsts = np.append(0, np.cumsum(stream.blocks["samples"]))
        if noted is None:
            noted, positions, self._times = self._survey(file)
        else:
            positions, self._times = self._follow_clock(file)
        self.axis = Axis(int(self._firsts[-1]), noted)
        self._indices = self.axis.index_of(positions)

    @property
    def measured_rate(self) -> float | None:
        """Over the whole file, if that is long enough to tell."""
        seconds = self._times[-1] - self._times[0]
        long = self.axis.stored > 10 * self.description.rate and seconds > 0
        return float(self._indices[-1] / seconds) if long else None

    def time_at(self, indices: Floats) -> Floats:
        """The recording machine's clock."""
        return _on_curve(indices, self._indices, self._times, 1 / self.description.rate)

    def index_at(self, times: Floats) -> Floats:
        return _on_curve(times, self._times, self._indices, self.description.rate)

    def read(self, file: BinaryIO, start: int, stop: int) -> Floats:
        """(sample, channel) for a part of the axis, with NaN where there is no sample."""
        out = np.full((stop - start, self.stream.channels), np.nan)
        for rows, low, high in self.axis.pieces(start, stop):
            out[rows] = self.stored(file, low, high)
        return out

    def stored(self, file: BinaryIO, start: int, stop: int) -> Floats:
        """(sample, channel), counted and scaled as they were sent."""
        first = np.searchsorted(self._firsts, start, side="right") - 1
        blocks = self.stream.blocks[first : np.searchsorted(self._firsts, stop)]
        rows = np.concatenate([self.stream.read(file, block)[0] for block in blocks])
        return rows[start - self._firsts[first] : stop - self._firsts[first]].astype(float)

    def _survey(self, file: BinaryIO) -> tuple[list[tuple[int, int]], Floats, Floats]:
        """The gaps, and the position and time of enough samples to draw lines between."""
        period = 1 / self.description.rate
        with tempfile.TemporaryFile() as one, tempfile.TemporaryFile() as other:
            # The noise of the offsets must not look like gaps, so only their resets count there.
            sent, synchronised, reset, last = Stamps(one), Stamps(other), 0.0, None
            for block, _, stamps in self.stream.each(file):
                offset = self.stream.offset(block, stamps[0])
                if last is not None and abs(offset - last) > _CLOCK_RESET:
                    reset += offset - last
                sent.add(stamps + reset)
                synchronised.add(stamps + (last := offset))
            pace = sent.pace()
            period = pace.period if pace and pace.stamps > 50 else period
            gaps = sent.gaps(period) if pace else {}
            positions, times = synchronised.knots(gaps, period)
        if not len(times):
            raise ValueError(f"'{self.stream.name}' has no valid time stamp")
        return list(gaps.items()), positions, times

    def _follow_clock(self, file: BinaryIO) -> tuple[Floats, Floats]:
        """Positions and times as the run had them."""
        from streamer.clock.gap_detection import Clock

        clock = Clock(rate := self.description.rate)
        held, position = np.empty(0), 0
        gaps: list[int] = []
        positions, times = array("d"), array("d")

        def knot(at: int, time: float) -> None:
            after_gap = gaps and len(positions) > 1 and gaps[-1] > positions[-2]
            if len(positions) > 1 and at - positions[-2] < _KNOT_SPACING * rate and not after_gap:
                positions[-1], times[-1] = at, time
            elif not positions or at > positions[-1]:
                positions.append(at)
                times.append(time)

        def admit(final: bool) -> None:
            nonlocal held, position
            while len(held):
                start = clock.index
                gap, count = clock.admit(held[: max(1, int(10 * rate))], final)
                if gap:
                    gaps.append(position)
                elif not count:
                    return
                else:
                    ends = np.array([start, start + count - 1]) / rate
                    first, last = clock.timeline.to_clock(ends, 0.0)[0]
                    knot(position, first)
                    knot(position + count - 1, last)
                    held, position = held[count:], position + count

        for number, (block, _, stamps) in enumerate(self.stream.each(file)):
            offset = self.stream.offset(block, stamps[0])
            if not number or abs(offset - clock.offset) > _CLOCK_RESET:
                admit(final=True)
                clock.resume(offset)
            clock.set_offset(offset)
            held = np.append(held, stamps)
            admit(final=False)
        admit(final=True)
        return np.array(positions), np.array(times)


def _on_curve(x: Floats, known_x: Floats, known_y: Floats, slope: float) -> Floats:
    """Straight between the known points, and at `slope` beyond them."""
    inside = np.clip(x, known_x[0], known_x[-1])
    return np.interp(inside, known_x, known_y) + (x - inside) * slope
