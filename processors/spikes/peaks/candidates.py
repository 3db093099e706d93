"""Transients that stand out from a background which is kept clear of them."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from processors.spikes.peaks import loops
from processors.spikes.peaks.background import Background, Frames, Levels, Sums
from processors.spikes.peaks.past import Past, Span
from processors.spikes.scanner import APART, Blocks, Scanner, Stretch
from processors.spikes.transform import SCALES
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Mask
from streamer.errors import log

OPENING = 6.0  # seconds for which the first candidates are held back, at most
_ENOUGH, _SHORTEST = 4.5, 3.0  # seconds of frames for a first background; and where the signal ends
_FOLDS = 5
_KEEP, _RECENT, _EVERY = 16.0, 8.0, 1.0  # seconds: of frames; of their levels; between lessons
LEAST = 4.0  # spreads by which a candidate exceeds the usual size
_CALM = 3.0  # spreads up to which a frame always counts in full
_SAME = 0.06  # seconds within which the two searches have found the same thing
_FALLEN_FOR, _FALLEN_TO = 3.0, 0.3  # seconds, and a factor, after which all is learnt anew


class Candidate(NamedTuple):
    """A transient at `sample` of a `stretch`, and in a `span` of the `past`, largest at `scale`."""

    sample: int
    scale: int
    stretch: Stretch
    past: Past
    span: Span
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
    The blocks between two lessons are measured and searched at once.
    """

    def __init__(self, signal: Description, later: float = 0.0, least: float = LEAST) -> None:
        self._least = least
        self.scanner = Scanner(signal.rate, len(signal), SCALES, keep=OPENING + 2 + later)
        self.rate = rate = self.scanner.transform.rate
        self.ahead, self._block = round(APART * rate), self.scanner.transform.frames
        electrodes = np.array(signal.types) == "eeg"
        self.electrodes = electrodes & (electrodes.sum() >= loops.REFERENCED)
        self._columns = np.flatnonzero(self.electrodes)
        self._keep, self._lesson = round(_KEEP * rate), math.ceil((_EVERY + APART) * rate)
        self._past = Past(self._keep, len(signal))
        self._due: deque[_Due] = deque(maxlen=self._keep // self._block - 1)
        self._sums = Sums(len(signal), rate)
        self._known: tuple[Background, Levels] | None = None
        # The first frame that counts, the first not learnt, and the first not measured.
        self._begun = self._learnt = self._stop = 0
        self.ready, self.searched = False, 0

    def process(self, chunk: Chunk) -> Iterator[list[Candidate]]:
        for blocks in self.scanner.scan(chunk):
            yield from self._take(blocks)

    def cut(self) -> Iterator[list[Candidate]]:
        for blocks in self.scanner.last_scan():
            yield from self._take(blocks)
        if self._known is None and self._due:
            yield from self._open(_SHORTEST)

    def _take(self, blocks: Blocks) -> Iterator[list[Candidate]]:
        frames, fit = self._referenced(blocks), blocks.whole & ~blocks.missing.all(axis=1)
        past, size, at = self._past, self._block, 0
        past.add(frames, fit.repeat(size))
        while at < len(fit):
            frame, column = blocks.start + at * size - self.ahead, self._stop - past.first
            due = _Due(self._stop - self.ahead, frame, blocks.stretch, bool(fit[at]))
            if self._known is None:
                past.sizes[..., column : column + size] = 0
                self._stop, at = self._stop + size, at + 1
                self._due.append(due)
                yield from self._open(_ENOUGH)
                continue
            owed = self._learnt + self._lesson - self._stop
            count = min(len(fit) - at, max(1, -(-owed // size)))
            sizes = self._known[0].sizes(frames.rows(slice(at * size, (at + count) * size)))
            past.sizes[..., column : column + count * size] = sizes
            self._stop, at = self._stop + count * size, at + count
            yield from self._search(due, count, *self._known)
            if self._stop - self._learnt >= self._lesson:
                self._learn(*self._known)

    def _referenced(self, blocks: Blocks) -> Frames:
        recorded, missing = blocks.frames, blocks.missing.repeat(self._block, axis=0)
        ordered, plain = recorded.take(self._columns, axis=2), np.empty(recorded.shape)
        if np.count_nonzero(blocks.missing):
            recorded = recorded * ~missing[:, None]
            ordered = np.where(missing[:, None, self._columns], np.inf, ordered)
        ordered.sort()
        loops.against_median(
            recorded, np.ascontiguousarray(ordered), self.electrodes, missing, plain
        )
        return Frames(recorded, plain, missing)

    def _held(self, stop: int) -> slice:
        """The columns of the past, when the frames up to `stop` have been measured."""
        return slice(
            max(self._begun, stop - self._keep) - self._past.first, stop - self._past.first
        )

    def _open(self, seconds: float) -> Iterator[list[Candidate]]:
        """Find the first background, if there are enough frames, and search all that has waited.

        Each fifth is measured against the other four, as later frames are against earlier ones.
        """
        if sum(due.fit for due in self._due) * self._block < seconds * self.rate:
            return
        held = self._held(self._stop)
        frames, sizes, fit = (
            self._past.frames(held),
            self._past.sizes[..., held],
            self._past.fit[held],
        )
        rows, first, channels = np.flatnonzero(fit), self._stop - len(fit), len(self.electrodes)
        present = np.where(frames.missing[rows][:, None], np.inf, np.abs(frames.plain[rows]))
        middle = (~frames.missing[rows]).sum(axis=0) // 3
        typical = np.take_along_axis(np.sort(present, axis=0), middle[None, None], 0)[0]
        power = np.square(frames.plain / np.where(typical > 0, typical, np.inf).astype(float))
        rough = np.ascontiguousarray(np.vecdot(power, power).T[None] ** 0.25)
        gain = self._calm(rough, 0, fit, Levels.of(rough.take(rows, axis=2)))

        edges = [0, *rows[len(rows) * np.arange(1, _FOLDS) // _FOLDS], len(fit)]
        folds = []
        for start, stop in pairwise(edges):
            others, sums = fit.copy(), Sums(channels, self.rate)
            others[start:stop] = False
            sums.add(frames.rows(others), gain[others])
            folds.append(sums.background())
            sizes[..., start:stop] = folds[-1].sizes(frames.rows(slice(start, stop)))
        levels = Levels.of(sizes.take(rows, axis=2))
        gain = self._calm(self._past.sizes, held.start, fit, levels)
        self._sums = Sums(channels, self.rate)
        self._sums.add(frames.rows(fit), gain[rows])
        self._known, self._learnt, self.ready = (self._sums.background(), levels), self._stop, True
        while self._due:
            due = self._due.popleft()
            fold = np.searchsorted(edges[1:-1], due.kept - first + self.ahead // 2, "right")
            yield from self._search(due, 1, folds[fold], levels)

    def _calm(self, sizes: Floats, first: int, fit: Mask, levels: Levels) -> Floats:
        """The gain with which each frame from the column `first` on is learnt, if it is `fit`.

        It falls so fast beyond the calmer half that the larger a discharge, the less it counts,
        however often it comes.
        """
        loudest = loops.loudest(sizes, first, len(fit), *levels, self.ahead)
        ordered = np.sort(loudest[fit])
        limit = max((ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2, _CALM)
        return fit * np.square(limit / np.maximum(loudest, limit))

    def _learn(self, background: Background, levels: Levels) -> None:
        past, held = self._past, self._held(self._stop)
        fresh = slice(self._learnt - past.first, held.stop - self.ahead)
        self._learnt = self._stop - self.ahead
        if not np.count_nonzero(past.fit[fresh]):
            return
        recent = held.start + past.fit[held].nonzero()[0][-round(_RECENT * self.rate) :]
        latest = np.sort(past.sizes[1].take(recent[-round(_FALLEN_FOR * self.rate) :], axis=1))
        typical = sorted(latest[:, 3 * latest.shape[1] // 4].tolist())[len(SCALES) // 2]
        if (
            typical < _FALLEN_TO * (3 * np.count_nonzero(background.gain[0])) ** 0.25
        ):  # as noise has
            log.debug("The signal has become much smaller, so its background is learnt anew.")
            self._known, self._begun = None, self._stop - 3 * self.ahead
            return
        first = min(int(recent[0]), fresh.start)
        gain = self._calm(past.sizes, first, past.fit[first : held.stop], levels)
        self._sums.add(past.frames(fresh), gain[fresh.start - first : fresh.stop - first])
        renewed = self._sums.background()
        # Earlier sizes must stay comparable with later ones, also when the signal has grown.
        if count := np.count_nonzero(both := (renewed.gain[0] > 0) & (background.gain[0] > 0)):
            change = np.sort(renewed.gain.compress(both, 1) / background.gain.compress(both, 1))
            past.sizes[..., held] *= change[:, count // 2, None]
        if len(recent) >= _SHORTEST * self.rate:
            levels = Levels.of(past.sizes.take(recent[::2], axis=2))
        self._known = renewed, levels

    def _search(
        self, due: _Due, count: int, background: Background, levels: Levels
    ) -> Iterator[list[Candidate]]:
        """`count` blocks from `due` on, the last of which is the newest, or has waited."""
        past, size, step = self._past, self._block, self.scanner.transform.step
        first, same = due.kept - past.first, round(_SAME * self.rate)
        found: list[list[int]] = []
        if first >= self.ahead:
            limits = self._least, self.ahead, same
            found = loops.peaks(past.sizes, first, count * size, *levels, *limits).tolist()
        for block in range(count):
            self.searched, candidates = (due.frame + (block + 1) * size) * step, []
            while found and found[0][0] < (block + 1) * size:
                offset, scale = found.pop(0)
                held = self._held(self._stop - (count - 1 - block) * size)
                span = Span(min(held.start, first + offset), first + offset, held.stop)
                sample = (due.frame + offset) * step
                candidates.append(
                    Candidate(sample, scale, due.stretch, past, span, background, levels)
                )
            yield candidates
