"""Artefact subspace reconstruction (Mullen and others 2015, doi:10.1109/TBME.2015.2481482)."""

import numpy as np
from scipy import linalg, signal

from processors.clean.learner import Learner
from processors.quality.filters import Sections
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Mask, Picks, join
from streamer.errors import log
from streamer.history import History

_HOP, _BLOCKS, _AHEAD = 0.125, 4, 2  # seconds; hops in a window; and of those, after its middle
_QUIET = 3.5  # deviations over a channel's usual RMS, within which a window is clean
_FEWEST, _JUDGED = 16, 40  # clean windows: the least that serve, and the most that set the limit
_MOST_REMOVED = 2 / 3  # of the dimensions
_ALPHA = (7.0, 14.0)  # Hz: left out of the judgement, since closing the eyes is no artefact


def _usual(values: Floats) -> tuple[Floats, Floats]:
    """A mean and a deviation along the first axis, from the lower values alone, as if normal.

    So they hold even where artefacts touch half of the windows.
    """
    low, high = np.quantile(values, [0.08, 0.4], axis=0)
    deviation = (high - low) / 1.152
    return high + 0.253 * deviation, deviation


class Subspace:
    """The clean statistics of the `columns` of one type, from (window, sample, column)."""

    def __init__(self, columns: Picks, windows: Floats, plain: Floats, cutoff: float) -> None:
        self.columns, flat = columns, windows.reshape(-1, len(columns))
        powers, axes = np.linalg.eigh(flat.T @ flat / len(flat))
        # An average reference, SSS or interpolation has left some directions empty.
        self._axes = axes[:, powers > 1e-9 * powers[-1]]
        sizes = np.sqrt(powers[powers > 1e-9 * powers[-1]])
        # The strongest direction of each window, once all directions are alike in the mean.
        white = windows[:: 1 + len(windows) // _JUDGED] @ (self._axes / sizes)
        mean, deviation = _usual(
            np.sqrt(np.linalg.eigvalsh(white.mT @ white)[:, -1] / white.shape[1])
        )
        self._limits = sizes * (mean + cutoff * deviation)
        plain = plain @ self._axes
        self._clean = plain.T @ plain / len(plain)

    def scatter(self, block: Floats) -> Floats:
        parts = block[:, self.columns] @ self._axes
        return parts.T @ parts

    def artefact(self, covariance: Floats) -> tuple[Floats, Floats] | None:
        """Two factors (column, component) and (component, column) of the artefact, if any."""
        # Against the limits, a blink stands out even beside a strong common reference.
        count, relative = len(covariance), covariance / np.outer(self._limits, self._limits)
        if linalg.lapack.dpotrf(np.eye(count) - relative, overwrite_a=True)[1] == 0:
            return None  # no direction is over its limit
        most = max(1, int(_MOST_REMOVED * count))
        axes = linalg.eigh(relative, subset_by_value=[1, np.inf])[1][:, -most:]
        if not axes.size:
            return None
        axes = self._limits[:, None] * axes
        # The clean signal along these axes is what the other directions foretell of it.
        turned = np.linalg.solve(self._clean, axes)
        return self._axes @ turned @ np.linalg.inv(axes.T @ turned), axes.T @ self._axes.T


class Asr(Learner):
    """Judges a window of 0.5 s around every eighth of a second, and blends from one to the next.

    Attributes
    ----------
    delay
        The most seconds that a sample is held back.
    """

    def __init__(self, description: Description, picks: Picks, stop: int, cutoff: float) -> None:
        picks, rate = picks[~description.marked_bad()[picks]], description.rate
        super().__init__(picks, stop, rate)
        self._types, self._cutoff = np.array(description.types)[picks], cutoff
        self._hop = max(1, round(_HOP * rate))
        self.delay = (_AHEAD + 1) * self._hop / rate
        band = min(_ALPHA[0], 0.2 * rate), min(_ALPHA[1], 0.4 * rate)
        self._sections = signal.butter(2, band, "bandstop", fs=rate, output="sos")
        self._weigh = Sections(self._sections, len(picks))
        self._held, self._weighed = (
            History(2 * _BLOCKS * self._hop, len(picks), rate) for _ in "ab"
        )
        self._spaces: list[Subspace] = []
        self._means, self._given = np.zeros(len(picks)), 0
        self._blocks: list[list[Floats]] = []
        self._before: list[tuple[Floats, Floats] | None] = []
        self.said = f"ASR rebuilds what passes the calibration by {cutoff:g} deviations."

    def __call__(self, chunk: Chunk) -> Chunk:
        first = self.learn(chunk)
        if not self._spaces or first == len(chunk):
            return chunk
        parts, chunk = [chunk.rows(0, first)], chunk.rows(first, len(chunk))
        if self._held.start == self._held.stop:
            self._given, self._before = chunk.start, [None] * len(self._spaces)
        while len(chunk):
            part = chunk.rows(0, self._hop - chunk.start % self._hop)
            chunk = chunk.rows(len(part), len(chunk))
            self._held.append(part)
            self._weighed.append(Chunk(self._weigh(part.data - self._means), part.start))
            if part.stop % self._hop == 0:
                parts.append(self._give(part.stop - _AHEAD * self._hop, self._judge()))
        return join([part for part in parts if part] or parts)

    def cut(self) -> Chunk | None:
        if self._held.start == self._held.stop:
            return None
        rest = self._give(self._held.stop, self._before)
        for store in (self._held, self._weighed, self._blocks):
            store.clear()
        self._weigh.reset()
        return rest

    def fit(self, samples: Floats, bad: Mask, offsets: Floats) -> str:
        alive = (bad.mean(axis=0) < 0.5) & (np.ptp(samples, axis=0) > 0)
        length, means = _BLOCKS * self._hop, np.median(samples[:: 1 + len(samples) // 2000], axis=0)
        starts = np.arange(0, len(samples) - length + 1, length // 2)
        starts = starts[[not bad[at : at + length, alive].any() for at in starts]]
        self._means = offsets + means
        for kind in np.unique(self._types[alive]) if len(starts) else ():
            columns = np.flatnonzero(alive & (self._types == kind))
            plain = samples[:, columns] - means[columns].astype(float)
            weighed = signal.sosfilt(self._sections, plain, axis=0)
            sizes = np.sqrt([np.square(weighed[at : at + length]).mean(axis=0) for at in starts])
            mean, deviation = _usual(sizes)
            # A blink must not be learnt, though it shows on a few channels only.
            loud = (sizes > mean + _QUIET * deviation).sum(axis=1) > len(columns) // 16
            loud |= (sizes > mean + 2 * _QUIET * deviation).any(axis=1) | ~sizes.any(axis=1)
            if (~loud).sum() < _FEWEST or len(columns) < 2:
                continue
            rows = starts[~loud][:: 1 + (~loud).sum() // 400, None] + np.arange(length)
            self._spaces.append(
                Subspace(columns, weighed[rows], plain[np.unique(rows)], self._cutoff)
            )
            if (
                plain[rows].mean(axis=1).var(axis=0).sum()
                > plain[rows].var(axis=1).mean(axis=0).sum()
            ):
                log.warning(
                    "The %s channels drift, which misleads ASR. Put a high-pass of 1 Hz first.",
                    kind,
                )
        left = set(self._types) - {self._types[space.columns[0]] for space in self._spaces}
        failure = (
            f"ASR leaves {' and '.join(sorted(left))} as it is: its `calibration` had too little "
            "clean signal, or too few channels."
        )
        if left and self._spaces:
            log.warning("%s", failure)
        return "" if self._spaces else failure

    def _judge(self) -> list[tuple[Floats, Floats] | None]:
        stop = self._weighed.stop
        if (block := self._weighed.window(stop - self._hop, stop)) is None:
            return self._before
        newest = [space.scatter(block.data) for space in self._spaces]
        self._blocks = [*self._blocks[1 - _BLOCKS :], newest]
        return [
            space.artefact(np.sum([own[at] for own in self._blocks], 0) / (_BLOCKS * self._hop))
            for at, space in enumerate(self._spaces)
        ]

    def _give(self, stop: int, found: list[tuple[Floats, Floats] | None]) -> Chunk:
        """The samples up to `stop`, going over from the last verdict to the one `found`."""
        held = self._held.window(self._given, max(stop, self._given))
        assert held is not None
        data = held.data.copy()
        rise = (1 - np.cos(np.pi * np.arange(1, len(data) + 1) / max(1, len(data))))[:, None] / 2
        for space, before, now in zip(self._spaces, self._before, found, strict=True):
            for factors, weight in ((before, 1 - rise), (now, rise)):
                if factors:
                    level = held.data[:, space.columns] - self._means[space.columns]
                    data[:, space.columns] -= weight * (level @ factors[0] @ factors[1])
        self._given, self._before = held.stop, found
        return Chunk(data, held.start, None if held.bad is None else held.bad.copy())
