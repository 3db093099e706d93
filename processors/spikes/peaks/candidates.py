"""Transients that stand out from a background which is kept clear of them."""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from processors.spikes.peaks.background import Background, Frames, Levels, Sums, plain_size
from processors.spikes.scanner import APART, Block, Scanner, Stretch
from processors.spikes.transform import SCALES
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Mask
from streamer.errors import log
from streamer.history import History

OPENING = 6.0  # seconds for which the first candidates are held back, at most
_ENOUGH, _SHORTEST = 4.5, 3.0  # seconds of frames for a first background; and where the signal ends
_FOLDS = 5
_KEEP, _RECENT, _EVERY = 16.0, 8.0, 1.0  # seconds: of frames; of their levels; between lessons
LEAST = 4.0  # spreads by which a candidate exceeds the usual size
_CALM = 3.0  # spreads up to which a frame always counts in full
_FINE = 3  # scales that are searched apart from the rest, since a slow wave would hide its spike
_SAME = 0.06  # seconds within which the two searches have found the same thing
_FALLEN_FOR, _FALLEN_TO = 3.0, 0.3  # seconds, and a factor, after which all is learnt anew
_REFERENCED = 6  # electrodes, at least, for their median to be taken out


class Past(NamedTuple):
    """The latest frames, with no regard to gaps, and their `sizes` (frame, kind, scale).

    A frame is not `fit` to learn from if it is flat, or reaches past an end of the signal.
    """

    frames: Frames
    sizes: Floats
    fit: Mask


class Candidate(NamedTuple):
    """A transient at `sample` of a `stretch`, which is `row` of the `past`, largest at `scale`."""

    sample: int
    row: int
    scale: int
    stretch: Stretch
    past: Past
    background: Background
    levels: Levels


class _Due(NamedTuple):
    """A block to search: its first frame, counted in the past and in the stream."""

    kept: int
    frame: int
    stretch: Stretch
    fit: bool


class Finder:
    """Gives the candidates of each block together. They are good until it is asked for more.

    Their signal is kept for `later` seconds more. `searched` is the sample after that block.
    """

    def __init__(self, signal: Description, later: float = 0.0, least: float = LEAST) -> None:
        self._least = least
        self.scanner = Scanner(signal.rate, len(signal), SCALES, keep=OPENING + 2 + later)
        self.rate = rate = self.scanner.transform.rate
        self.ahead = round(APART * rate)
        electrodes = np.array(signal.types) == "eeg"
        self.electrodes = electrodes & (electrodes.sum() >= _REFERENCED)
        keep, width = round(_KEEP * rate), len(SCALES) * len(signal)
        self._recorded, self._plain = History(keep, width, rate), History(keep, width, rate)
        self._missing = History(keep, len(signal), rate)  # only its mask is used
        self._sizes = History(keep, 2 * len(SCALES), rate)
        self._due: deque[_Due] = deque(maxlen=keep // self.scanner.transform.frames - 1)
        self._sums = Sums(len(signal), rate)
        self._known: tuple[Background, Levels] | None = None
        self._begun = self._learnt = 0  # the first frame that counts, and the first not learnt
        self.ready, self.searched = False, 0

    def process(self, chunk: Chunk) -> Iterator[list[Candidate]]:
        for block in self.scanner.blocks(chunk):
            yield from self._take(block)

    def cut(self) -> Iterator[list[Candidate]]:
        for block in self.scanner.last_blocks():
            yield from self._take(block)
        if self._known is None and self._due:
            yield from self._open(_SHORTEST)

    def _take(self, block: Block) -> Iterator[list[Candidate]]:
        count, kept = len(block.frames), self._sizes.stop
        frames = self._referenced(block)
        sizes = self._known[0].sizes(frames) if self._known else np.zeros((count, 2, len(SCALES)))
        fit = block.whole and not block.missing.all()
        unfit = None if fit else np.ones((count, 2 * len(SCALES)), bool)
        self._recorded.append(Chunk(frames.recorded.reshape(count, -1), kept))
        self._plain.append(Chunk(frames.plain.reshape(count, -1), kept))
        self._missing.append(Chunk(frames.plain[:, 0], kept, frames.missing))
        self._sizes.append(Chunk(sizes.reshape(count, -1), kept, unfit))
        due = _Due(kept - self.ahead, block.start - self.ahead, block.stretch, fit)
        if self._known is None:
            self._due.append(due)
            yield from self._open(_ENOUGH)
            return
        yield self._search(due, *self._known)
        if self._sizes.stop - self._learnt >= (_EVERY + APART) * self.rate:
            self._learn(*self._known)

    def _referenced(self, block: Block) -> Frames:
        recorded = plain = block.frames * ~block.missing
        shared = self.electrodes & ~block.missing
        if (count := shared.sum()) >= _REFERENCED:
            ordered = np.sort(recorded[:, :, shared])
            median = (ordered[:, :, count // 2] + ordered[:, :, (count - 1) // 2]) / 2
            plain = recorded - median[:, :, None] * shared
        return Frames(recorded, plain, np.broadcast_to(block.missing, recorded[:, 0].shape))

    def _past(self) -> Past:
        stop = self._sizes.stop
        start = max(self._begun, stop - round(_KEEP * self.rate))
        recorded, plain, missing, sizes = (
            history.window(start, stop)
            for history in (self._recorded, self._plain, self._missing, self._sizes)
        )
        assert recorded and plain and missing and sizes
        shape = (stop - start, len(SCALES), -1)
        frames = Frames(recorded.data.reshape(shape), plain.data.reshape(shape), missing.mask())
        return Past(frames, sizes.data.reshape(stop - start, 2, -1), ~sizes.mask()[:, 0])

    def _open(self, seconds: float) -> Iterator[list[Candidate]]:
        """Find the first background, if there are enough frames, and search all that has waited.

        Each fifth is measured against the other four, as later frames are against earlier ones.
        """
        if sum(due.fit for due in self._due) * self.scanner.transform.frames < seconds * self.rate:
            return
        past = self._past()
        rows, first = np.flatnonzero(past.fit), self._sizes.stop - len(past.fit)
        plain = past.frames.plain[rows]
        present = np.where(past.frames.missing[rows][:, None], np.inf, np.abs(plain))
        middle = (~past.frames.missing[rows]).sum(axis=0) // 3
        typical = np.take_along_axis(np.sort(present, axis=0), middle[None, None], 0)[0]
        sizes = plain_size(past.frames.plain, 1 / np.where(typical > 0, typical, np.inf))
        gain = self._calm(Levels.of(sizes[rows]).excess(sizes), past.fit)

        edges = [0, *rows[len(rows) * np.arange(1, _FOLDS) // _FOLDS], len(past.fit)]
        folds = []
        for start, stop in pairwise(edges):
            others, sums = past.fit.copy(), Sums(plain.shape[2], self.rate)
            others[start:stop] = False
            sums.add(past.frames.rows(others), gain[others])
            folds.append(sums.background())
            past.sizes[start:stop] = folds[-1].sizes(past.frames.rows(slice(start, stop)))
        levels = Levels.of(past.sizes[rows])
        gain = self._calm(levels.excess(past.sizes), past.fit)
        self._sums = Sums(plain.shape[2], self.rate)
        self._sums.add(past.frames.rows(past.fit), gain[rows])
        self._known, self._learnt = (self._sums.background(), levels), self._sizes.stop
        self.ready = True
        while self._due:
            due = self._due.popleft()
            fold = np.searchsorted(edges[1:-1], due.kept - first + self.ahead // 2, "right")
            yield self._search(due, folds[fold], levels)

    def _calm(self, excess: Floats, fit: Mask) -> Floats:
        """(frame,): the gain with which each frame is learnt.

        It falls so fast beyond the calmer half that the larger a discharge, the less it counts,
        however often it comes.
        """
        loudest = excess.reshape(len(excess), -1).max(axis=1)
        loudest = maximum_filter1d(loudest, 2 * self.ahead + 1)
        limit = max(float(np.median(loudest[fit])), _CALM)
        return fit * (limit / np.maximum(loudest, limit)) ** 2

    def _learn(self, background: Background, levels: Levels) -> None:
        past, stop = self._past(), self._sizes.stop - self.ahead
        fresh = slice(self._learnt - self._sizes.stop, -self.ahead)
        self._learnt = stop
        recent = np.flatnonzero(past.fit)[-round(_RECENT * self.rate) :]
        if not past.fit[fresh].any():
            return
        latest = np.sort(past.sizes[recent[-round(_FALLEN_FOR * self.rate) :], 1], axis=0)
        expected = (3 * np.count_nonzero(background.gain[0])) ** 0.25  # of Gaussian noise
        if np.median(latest[3 * len(latest) // 4]) < _FALLEN_TO * expected:
            log.debug("The signal has become much smaller, so its background is learnt anew.")
            self._known, self._begun = None, self._sizes.stop - 3 * self.ahead
            return
        span = slice(min(recent[0], len(past.fit) + fresh.start), None)
        gain = self._calm(levels.excess(past.sizes[span]), past.fit[span])
        self._sums.add(past.frames.rows(fresh), gain[fresh])
        renewed = self._sums.background()
        # Earlier sizes must stay comparable with later ones, also when the signal has grown.
        if (both := (renewed.gain[0] > 0) & (background.gain[0] > 0)).any():
            change = np.sort(renewed.gain[:, both] / background.gain[:, both])
            past.sizes[:] *= change[:, both.sum() // 2]
        if len(recent) >= _SHORTEST * self.rate:
            levels = Levels.of(past.sizes[recent[::2]])
        self._known = renewed, levels

    def _search(self, due: _Due, background: Background, levels: Levels) -> list[Candidate]:
        transform, ahead = self.scanner.transform, self.ahead
        self.searched = (due.frame + transform.frames) * transform.step
        near = self._sizes.window(due.kept - ahead, due.kept + transform.frames + ahead)
        if near is None:
            return []
        excess = levels.excess(near.data.reshape(len(near), 2, -1)).max(axis=1)
        if excess[ahead:-ahead].max() < self._least:
            return []
        heights = np.stack([excess[:, :_FINE].max(axis=1), excess[:, _FINE:].max(axis=1)])
        peaks = (heights >= self._least) & (heights == maximum_filter1d(heights, 2 * ahead + 1))
        peaks[1] &= heights[1] > maximum_filter1d(heights[0], 2 * round(_SAME * self.rate) + 1)
        offsets, families = np.nonzero(peaks[:, ahead:-ahead].T)
        if not len(offsets):
            return []
        past, found = self._past(), []
        for offset, coarse in zip(offsets.tolist(), families.tolist(), strict=True):
            own = excess[ahead + offset]
            scale = _FINE + own[_FINE:].argmax() if coarse else own[:_FINE].argmax()
            row = due.kept + offset - self._sizes.stop + len(past.fit)
            sample = (due.frame + offset) * transform.step
            found.append(Candidate(sample, row, int(scale), due.stretch, past, background, levels))
        return found
