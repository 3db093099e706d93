"""Recent frames of band intensity, and their mean over each stage."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from streamer.chunk import Floats, Mask, Picks
from streamer.result import Result, Schema

STAGES = 4


class Means(NamedTuple):
    intensity: Floats  # (stage, channel, band)
    bad: Mask  # (channel,)
    edge: bool


class Frames:
    """Keeps the rows of a `bands` step for these of its channels.

    A live frame shows each frequency as it was some periods before. `shifts` (band,) is that delay
    at each band's centre, in seconds, and is taken off again.
    """

    def __init__(self, bands: Schema, picks: Picks) -> None:
        edges = np.array([bands.attrs["band_edges"][name] for name in bands.coords["band"]])
        freqs = np.asarray(bands.coords["freq"])
        centres = np.sqrt(edges.clip(freqs[0], freqs[-1]).prod(axis=1))
        self.shifts = bands.attrs["look_ahead_periods"] / centres
        self.hop = 1 / bands.attrs["rate"]
        self.newest = -math.inf
        self._picks = picks
        self._rows: deque[tuple[Floats, Floats, Mask, Mask]] = deque()

    @property
    def reach(self) -> float:
        """Seconds past the onset up to which frames are needed."""
        return float(self.shifts.max()) + self.hop

    def add(self, result: Result) -> None:
        if len(result.time):
            intensity, bad = (result.values[key][:, self._picks] for key in ("intensity", "bad"))
            self._rows.append((result.time, intensity, bad, result.values["edge"]))
            self.newest = float(result.time[-1])

    def forget(self, before: float) -> None:
        while self._rows and self._rows[0][0][-1] < before - self.hop:
            self._rows.popleft()

    def means(self, cue: float, onset: float) -> Means | None:
        """Equation 6 of the paper, with A held from halfway before a frame to halfway after it.

        None if frames are missing.
        """
        if not self._rows:
            return None
        time, intensity, bad, edge = map(np.concatenate, zip(*self._rows, strict=True))
        first = np.searchsorted(time, cue + self.shifts.min(), "right") - 1
        last = np.searchsorted(time, onset + self.shifts.max())
        rows = slice(first, last + 1)
        if first < 0 or last == len(time) or (np.diff(time[rows]) > 1.99 * self.hop).any():
            return None
        time = time[rows]
        borders = np.concatenate([[-np.inf], (time[1:] + time[:-1]) / 2, [np.inf]])
        limits = np.linspace(cue, onset, STAGES + 1)[:, None] + self.shifts  # (stage + 1, band)
        covered = borders[:, None, None].clip(limits[:-1], limits[1:])
        weights = np.diff(covered, axis=0) * STAGES / (onset - cue)  # (frame, stage, band)
        if np.isnan(intensity[rows]).any(axis=(0, 2)).all():  # `flatten` has no line yet
            return None
        means = np.einsum("fsb,fcb->scb", weights, np.nan_to_num(intensity[rows]))
        return Means(means, np.logical_or.reduce(bad[rows]), bool(edge[rows].any()))
