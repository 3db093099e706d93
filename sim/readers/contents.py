"""What every reader finds in a file, and the `mne.io.Raw` that serves it piece by piece."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import mne
import numpy as np

from sim.info import GAP
from streamer.channels.declaration import Declaration
from streamer.chunk import Floats
from streamer.errors import NeurotideError, listed, log

LONGEST_GAPS = 7 * 86400.0  # seconds, in all
MOST_MARKERS = 1_000_000
MOST_PACKED = 1100  # times its size, to which zlib can unpack
CUT = "%s is cut short: %d of its %d samples are read."
_PIECE = 1 << 19  # values


class Note(NamedTuple):
    """A marker. It counts in samples of the time axis, so it holds if the rate is corrected."""

    at: float
    length: float
    label: str


class Axis:
    """Where the `stored` samples lie in time. A gap is a pair of (samples before it, lost).

    A gap that lost nothing is a break: what follows it does not continue what came before.
    """

    def __init__(self, stored: int, gaps: Iterable[tuple[int, int]] = ()) -> None:
        self.gaps = sorted(gap for gap in gaps if 0 < gap[0] < stored)
        self.lost = sum(lost for _, lost in self.gaps)
        if self.lost > 1 << 52:
            raise ValueError("its times jump too far")
        self.stored, self.length = stored, stored + self.lost
        self._edges = np.array([0, *(position for position, _ in self.gaps), stored])
        self._shifts = np.cumsum([0, *(lost for _, lost in self.gaps)])

    def index_of(self, positions: Any) -> Any:
        """From a count of stored samples to a place on the axis."""
        return positions + self._shifts[np.searchsorted(self._edges[1:-1], positions, "right")]

    def stretch_of(self, position: int) -> tuple[int, int]:
        """The unbroken run of stored samples around one."""
        after = np.searchsorted(self._edges, position, "right")
        return int(self._edges[after - 1]), int(self._edges[after])

    def pieces(self, start: int, stop: int) -> Iterator[tuple[slice, int, int]]:
        """For each unbroken run in a part of the axis: its rows there, and its stored samples."""
        starts, ends = self._edges[:-1] + self._shifts, self._edges[1:] + self._shifts
        for run in np.flatnonzero((starts < stop) & (ends > start) & (ends > starts)):
            low, high = max(start, int(starts[run])), min(stop, int(ends[run]))
            shift = int(self._shifts[run])
            yield slice(low - start, high - start), low - shift, high - shift

    def notes(self) -> list[Note]:
        return [
            Note(position + int(shift), lost, GAP)
            for (position, lost), shift in zip(self.gaps, self._shifts, strict=False)
        ]


class Samples(Protocol):
    def read(self, start: int, stop: int) -> Floats:
        """(sample, channel) of one unbroken run, counted as stored, in the file's own units."""


@dataclass
class Contents:
    declared: Declaration
    samples: Samples
    axis: Axis
    notes: list[Note] = field(default_factory=list)
    date: datetime | None = None
    marker_delay: float = 0.0  # as the run that made the file had it


class FileRaw(mne.io.BaseRaw):
    """The samples times `scales`, and zeros where there is a gap."""

    def __init__(self, path: Path, contents: Contents, info: mne.Info, scales: Floats) -> None:
        axis, rate = contents.axis, info["sfreq"]
        if axis.lost > LONGEST_GAPS * rate:
            raise NeurotideError(
                f"The times in {path} jump by more than a week. If it holds several recordings, "
                "split it; otherwise it is damaged, so use another copy."
            )
        cals = np.array([channel["cal"] * channel["range"] for channel in info["chs"]])
        super().__init__(
            info,
            last_samps=[axis.length - 1],
            filenames=[path],
            raw_extras=[{"parts": (contents.samples, axis, scales, cals)}],
            verbose="error",
        )
        self.marker_delay = contents.marker_delay
        if contents.date:
            self.set_meas_date(contents.date)
        notes = _inside(path, contents.notes, axis.length) + axis.notes()
        onsets = np.array([note.at for note in notes]).clip(0, axis.length)
        lengths = np.minimum([note.length for note in notes], axis.length - onsets)
        self.set_annotations(
            mne.Annotations(onsets / rate, lengths / rate, [note.label for note in notes]),
            emit_warning=False,
        )

    def _read_segment_file(
        self, data: Floats, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        samples, axis, scales, own_cals = self._raw_extras[fi]["parts"]
        step = max(1, _PIECE // len(scales))
        data[:] = 0.0
        for first in range(start, stop, step):
            for rows, low, high in axis.pieces(first, min(first + step, stop)):
                with np.errstate(all="ignore"):
                    values = samples.read(low, high)[:, idx] * scales[idx]
                    part = values.T if mult is None else mult @ (values / own_cals[idx]).T
                data[:, first - start :][:, rows] = part


def _inside(path: Path, notes: list[Note], length: int) -> list[Note]:
    """Half a sample is rounding. One that began before the signal keeps the part within it."""
    inside, outside = [], []
    for index, span, label in notes:
        if index + span > -0.5 and index < length + 0.5:
            inside.append(Note(index, max(0.0, span + min(index, 0)), label))
        else:
            outside.append(label)
    if outside:
        log.warning(
            "%s: %d markers lie outside the signal and are left out: %s.",
            *(path.name, len(outside), listed(outside, 4)[:200]),
        )
    return inside


def no_samples(path: Path) -> NeurotideError:
    return NeurotideError(f"{path} has a header, but no samples. Choose a later recording.")


def no_companion(path: Path, name: str) -> NeurotideError:
    return NeurotideError(f"{path} needs the file {name}. Put that in the same folder.")


def check_markers(path: Path, count: int) -> None:
    if count > MOST_MARKERS:
        raise NeurotideError(
            f"{path} holds over {MOST_MARKERS:,} markers. Split it, or remove what is no marker."
        )


def check_rate(path: Path, used: float, measured: float) -> None:
    """Warn if the time stamps show another rate than the one that is used."""
    if abs(measured / used - 1) > 0.01:
        log.warning(
            "%s is read at %g Hz, but its time stamps show %.5g Hz. If they are right, give "
            "--rate %.5g.",
            *(path.name, used, measured, measured),
        )
