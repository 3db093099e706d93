"""The fit of travelling waves to one event, and its evidence against a static source."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from processors.dipoles.background import Noise, Spectrum
from processors.head import Head
from processors.waves.basis import PERIOD, Course, Region, Sheet, as_real, node_spectra, time_axes
from processors.waves.direction import direction_error, principal_direction
from processors.waves.lasso import best_of, solve_all
from processors.waves.paths import DURATION
from processors.waves.rivals import Rivals
from streamer.chunk import Floats
from streamer.result import Array

SPEEDS = (0.001, 0.005, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)  # m/s
THRESHOLD = 11.0  # of the evidence
RESOLVED = 0.1  # m/s: a slower wave moves less than a mesh edge
ONSETS = np.arange(-30, 11) / 1000  # s from the event's time: the wave's middle is within 20 ms
WIDTHS = PERIOD * 2 ** (np.arange(5) / 2)  # of a pulse: from the paper's 21 ms to 84 ms
_AS_GOOD = 0.95  # of the best width's energy: the narrowest that reaches it is taken
_ROUGH = 2.0  # segments of background at which the evidence counts half
_PENALTY, _STILL = 3.0, 0.04  # λ in noise deviations, and the speed where paths begin to differ


class Wave(NamedTuple):
    """A fit. `r2_map` and `directions_map` are (speed, onset), at the winning start."""

    origin: Floats
    direction: Floats
    direction_error: float
    speed: float
    onset: float
    width: float
    r2: float
    n_directions: int
    evidence: float
    rival: str
    path: Floats
    r2_map: Floats
    directions_map: Array


@dataclass(frozen=True)
class Scan:
    """The LASSO problems of one event: one for each start, speed and onset.

    Attributes
    ----------
    waves, lengths
        As `Region.waves` gives them.
    data
        (onset, axis, pattern): the event, moved back by each onset.
    penalties
        (speed,): λ.
    level
        The variance of the noise in one value of `data`.
    whitened
        (freq, pattern): the event before time was reduced to `axes`.
    mix
        (axis, node): each node's course.
    """

    region: Region
    waves: Floats
    lengths: Floats
    data: Floats
    penalties: Floats
    level: float
    width: float
    whitened: Spectrum
    axes: Floats
    mix: Floats

    @cached_property
    def products(self) -> Floats:
        """(start × speed, onset, wave): each basis wave's with the data."""
        count, size = self.waves.shape[2:]
        products = self.waves.reshape(-1, size) @ self.data.reshape(len(self.data), -1).T
        return np.ascontiguousarray(products.reshape(-1, count, len(self.data)).mT)

    def solve(self) -> tuple[int, Floats, Floats]:
        """The best start, and there what each (speed, onset) explains, with its coefficients."""
        starts, speeds, count, _ = self.waves.shape
        waves = self.waves.reshape(starts * speeds, count, -1)
        grams, products = waves @ waves.mT, self.products
        start = best_of(grams, products, np.tile(self.penalties, starts)) // speeds
        rows = slice(start * speeds, (start + 1) * speeds)
        every = np.ones((speeds, len(self.data)), dtype=bool)
        return start, *solve_all(grams[rows], products[rows], self.penalties, every)


class WaveFitter:
    """Fits events on one head, which may have the person's `own_folds`.

    `eyes` are as `eye_fields` gives them. A wave has no rival only from `threshold` evidence on.
    """

    def __init__(
        self,
        head: Head,
        speeds: Sequence[float] = SPEEDS,
        course: Course = "pulse",
        *,
        eyes: Floats | None = None,
        threshold: float = THRESHOLD,
        own_folds: bool = True,
    ):
        self._rivals = Rivals(head, np.empty((0, len(head.sensors))) if eyes is None else eyes)
        self._threshold, self._own_folds = threshold, own_folds
        self.sheet, self._speeds, self._course = Sheet(head), np.array(speeds, float), course
        # λ² grows as 2 log(the number of waves that can be told apart), so that the freedom of
        # moving waves to follow noise does not make them win over slow ones.
        distinct = 1 + (np.minimum(self._speeds, RESOLVED) / _STILL) ** 2
        self._penalties = np.sqrt(_PENALTY**2 + 2 * np.log(distinct))

    def scan(self, spectrum: Spectrum, noise: Noise, centre: Floats, radius: float) -> Scan | None:
        region = self.sheet.region(centre, radius, self._speeds.max(), noise)
        if region is None:
            return None
        freqs, weights = noise.segments.freqs, region.weights[:, None]
        whitened = weights * (spectrum @ (noise.whitener.T @ region.patterns))
        shifts = np.exp(2j * np.pi * np.outer(ONSETS, freqs))
        width = PERIOD if self._course == "periodic" else _width(whitened, weights, shifts, freqs)
        axes, mix = time_axes(weights * node_spectra(freqs, self._course, width))
        data = axes.T @ as_real(shifts[:, :, None] * whitened)
        level = max(_own_noise(data), float(noise.spectra.any()))
        waves, lengths = region.waves(self._speeds, mix)
        penalties = self._penalties * np.sqrt(level)
        return Scan(region, waves, lengths, data, penalties, level, width, whitened, axes, mix)

    def fit(self, spectrum: Spectrum, noise: Noise, centre: Floats, radius: float) -> Wave | None:
        """The best wave that starts within `radius` of `centre`; None if nothing is there."""
        scan = self.scan(spectrum, noise, centre, radius)
        if scan is None or not scan.level:
            return None
        start, explained, alphas = scan.solve()
        v, o = (int(i) for i in np.unravel_index(explained.argmax(), explained.shape))
        model = (alphas[v, o] @ scan.waves[start, v]).reshape(scan.data.shape[1:])
        total = explained[v, o] + self._left(scan, model, ONSETS[o], noise)

        # The spherical wave counts for each of its paths.
        lengths = scan.lengths[start, :, None]
        shares = (
            abs(alphas[..., :-1]) + abs(alphas[..., -1:]) * lengths[..., :-1] / lengths[..., -1:]
        )
        used, found = (shares > 0).sum(axis=2), explained[v, o] > 0
        nodes = scan.region.nodes(start, self._speeds[v])
        unknown = 1.0 if found else np.nan
        # Whitening from a few segments is rough, and lets noise gain more.
        doubt = 1 + _ROUGH / len(noise.spectra) if len(noise.spectra) else np.nan
        evidence = _gain(scan.data[o], model) / (scan.level * doubt)
        direction = principal_direction(nodes, shares[v, o])

        # Rivals may lie anywhere, so they meet the wave outside the region's patterns too.
        turns = scan.region.weights * np.exp(2j * np.pi * ONSETS[o] * noise.segments.freqs)
        whole = scan.axes.T @ as_real(turns[:, None] * spectrum) @ noise.whitener.T
        sizes = alphas[v, o] / np.where(lengths[v, 0] > 0, lengths[v, 0], np.inf)
        paths = self.sheet.waves(scan.region, start, self._speeds[v], scan.mix)
        wave = np.tensordot(sizes[:-1] + sizes[-1], paths, 1) @ noise.whitener.T
        moves = self._speeds[v] >= RESOLVED and evidence >= self._threshold
        rival, misfit = self._rivals.judge(whole, wave, noise, scan.level, moves)
        error = np.nan
        if found and len(noise.spectra):
            energies = (scan.products[..., :-1] ** 2).max(axis=1).ravel() / (scan.level * doubt)
            chords = scan.region.chords(self._speeds).reshape(-1, 3)
            error = direction_error(direction, chords, energies, misfit, self._own_folds)
        return Wave(
            origin=nodes[0, 0] * unknown,
            direction=direction * unknown,
            direction_error=np.pi if self._speeds[v] < RESOLVED and error > 0 else error,
            speed=self._speeds[v] * unknown,
            onset=ONSETS[o] * unknown,
            width=scan.width,
            r2=explained[v, o] / total,
            n_directions=used[v, o],
            evidence=evidence,
            rival=rival,
            path=nodes[shares[v, o].argmax()] * unknown,
            r2_map=explained / total,
            directions_map=used,
        )

    def _left(self, scan: Scan, model: Floats, onset: float, noise: Noise) -> float:
        """The energy that the fit leaves while the wave lasts."""
        freqs = noise.segments.freqs
        real, imaginary = np.split(scan.axes @ model, 2)
        left = scan.whitened * np.exp(2j * np.pi * onset * freqs)[:, None] - (real + 1j * imaginary)
        span = PERIOD if self._course == "periodic" else DURATION + scan.width
        times = DURATION / 2 + span * (np.arange(64) - 31.5) / 64
        power = (noise.segments.signal(left, times) ** 2).sum(axis=1).mean()
        return float(power * span / (2 * freqs[0]))  # Parseval


def _width(whitened: Spectrum, weights: Floats, shifts: Spectrum, freqs: Floats) -> float:
    """The pulse that suits the event's time course, whether or not it moves."""
    energies = []
    for width in WIDTHS:
        course = weights[:, 0] * node_spectra(freqs, "pulse", width).sum(axis=1)
        matched = ((shifts * course.conj()) @ whitened).real / np.linalg.norm(course)
        energies.append((matched**2).sum(axis=1).max())
    return float(WIDTHS[np.argmax(np.array(energies) >= _AS_GOOD * max(energies))])


def _own_noise(data: Floats) -> float:
    """The variance in the event beyond two patterns, which is about what a wave fills.

    It exceeds the background's where the noise has risen, or was estimated from too little.
    """
    powers = np.linalg.svd(data, compute_uv=False) ** 2
    strongest = powers[powers[:, 0].argmax()]
    values = max(1, (data.shape[1] - 2) * (data.shape[2] - 2))
    return float(max(strongest[2:].sum() / values, 1e-8 * strongest[0]))


def _gain(data: Floats, model: Floats) -> float:
    """How much of what the best static source leaves is explained by the wave.

    That source has any one pattern and any one course: the first singular pair of `data` (axis,
    pattern). The wave gets credit only for its part that has neither.
    """
    courses, _, patterns = np.linalg.svd(data)
    left, moving = (courses[:, 1:].T @ x @ patterns[1:].T for x in (data, model))
    return float((left**2).sum() - ((left - moving) ** 2).sum())
