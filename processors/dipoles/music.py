"""RAP-MUSIC (Mosher and Leahy 1999, doi:10.1109/78.740118) with free orientations."""

from typing import NamedTuple

import numpy as np

from processors.dipoles.background import SPIKE_TIMES, STRETCHES, ForEachNoise, Noise, Spectrum
from processors.head.template import Singles
from streamer.chunk import Floats

_BLOCK = 1024  # vertices at a time, to stay in the processor's cache
_SILENT = 1e-4  # of a vertex's loudest direction: MEG's radial one, in single precision
_FINALISTS = 24
_NEAR = 0.007  # s
_CLEAR, _FAIR = 4.0, 0.9  # the standing and the correlation of a fit that needs no other view
_RIVAL, _DIPOLAR = 0.7, 0.97  # the plain view needs this share of the standing, and correlation
_MOST_SOURCES = 3
_WEAKEST = 0.3  # of the largest singular value


class Dipole(NamedTuple):
    """`orientation` is a unit vector, and `topography` (rank,) the whitened field of 1 A·m."""

    vertex: int
    orientation: Floats
    correlation: float
    topography: Floats


class Music:
    """Scans a lead field `free` (vertex, xyz, channel) under one `whitener` (rank, channel).

    A vertex's subspace correlation needs only its 3 × 3 Gram matrix and its products with the
    signal subspace, so a scan is one pass over the lead field, which is never projected.
    """

    def __init__(self, free: Singles, whitener: Floats) -> None:
        self.whitener, self._free = whitener, free
        self._grams = np.empty((len(free), 3, 3))
        single = np.ascontiguousarray(whitener.T, dtype=np.float32)
        for at in range(0, len(free), _BLOCK):
            some = free[at : at + _BLOCK]
            white = (some.reshape(-1, some.shape[2]) @ single).reshape(len(some), 3, -1)
            self._grams[at : at + _BLOCK] = np.einsum("vic,vjc->vij", white, white)
        power = np.trace(self._grams, axis1=1, axis2=2)
        self._ridge = (1e-6 * power + 1e-30 * power.max())[:, None, None] * np.eye(3)

    def scan(self, subspace: Floats) -> list[Dipole]:
        """One dipole for each column of an orthonormal, whitened `subspace` (rank, source)."""
        found: list[Dipole] = []
        taken = np.empty((len(subspace), 0))
        for _ in range(subspace.shape[1]):
            left = subspace - taken @ (taken.T @ subspace)
            probes = (self.whitener.T @ np.hstack([taken, left])).astype(np.float32)
            products = self._free.reshape(-1, len(probes)) @ probes
            products = products.reshape(len(self._free), 3, -1).astype(float)
            lost, signal = products[..., : len(found)], products[..., len(found) :]
            grams = self._grams - lost @ lost.mT + self._ridge
            squares = np.linalg.eigvalsh(signal.mT @ np.linalg.solve(grams, signal))[:, -1]
            finalists = np.sort(np.argsort(squares)[-_FINALISTS:])
            dipoles = [self._exact(int(vertex), taken, left) for vertex in finalists]
            found.append(max(dipoles, key=lambda dipole: dipole.correlation))
            taken = np.linalg.qr(np.column_stack([dipole.topography for dipole in found]))[0]
        return found

    def _exact(self, vertex: int, taken: Floats, left: Floats) -> Dipole:
        field = self.whitener @ self._free[vertex].T
        correlation, orientation = _subcorr(field - taken @ (taken.T @ field), left)
        return Dipole(vertex, orientation, correlation, field @ orientation)


def _subcorr(field: Floats, subspace: Floats) -> tuple[float, Floats]:
    """The largest cosine between the span of `field` (rank, xyz) and `subspace`, and its axis."""
    spans, gains, axes = np.linalg.svd(field, full_matrices=False)
    heard = gains > _SILENT * gains[0]
    if not heard.any():
        return 0.0, axes[0]
    mixes, cosines, _ = np.linalg.svd(spans[:, heard].T @ subspace)
    orientation = (mixes[:, 0] / gains[heard]) @ axes[heard]
    return min(1.0, float(cosines[0])), orientation / np.linalg.norm(orientation)


def _standing(spectrum: Spectrum, noise: Noise, stretch: int) -> float:
    """How many times an event exceeds what the background alone reaches."""
    own = np.linalg.norm(noise.window(spectrum @ noise.whitener.T, stretch), 2)
    reach = np.quantile(noise.reaches[stretch], 0.25)  # other windows may hold a discharge
    return float(own / reach) if reach else np.inf


class Locator:
    """Finds the strongest dipole of an event."""

    def __init__(self, free: Singles) -> None:
        self._free = free
        self._scanners = ForEachNoise[Music]()

    def is_ready(self, noise: Noise) -> bool:
        return noise in self._scanners

    def prepare(self, noise: Noise) -> Music:
        if noise not in self._scanners:
            self._scanners[noise] = Music(self._free, noise.whitener)
        return self._scanners[noise]

    def __call__(self, spectrum: Spectrum, noise: Noise) -> tuple[Dipole, float]:
        """The dipole, turned so that its moment at the peak is positive, and that moment in A·m.

        A sharp wave has little in a spike's band, so an event that is not clear there is also
        viewed in a lower one. What is left of a focus's discharges in the noise cancels its event
        in both, and the fit then follows noise. Such an event is large and dipolar as recorded,
        which the plain view shows.
        """
        spike, sharp = STRETCHES
        standing, fit = _standing(spectrum, noise, spike), self._fit(spectrum, noise, spike)
        if standing == np.inf or (standing >= _CLEAR and fit[0].correlation > _FAIR):
            return fit
        score = standing * fit[0].correlation
        if standing < _CLEAR and (lower := _standing(spectrum, noise, sharp)) > score:
            other = self._fit(spectrum, noise, sharp)
            if lower * other[0].correlation > score:
                fit, score = other, lower * other[0].correlation
        if _standing(spectrum, noise.plain, sharp) >= _RIVAL * score:
            other = self._fit(spectrum, noise.plain, sharp)
            if other[0].correlation >= max(_DIPOLAR, fit[0].correlation):
                return other
        return fit

    def _fit(self, spectrum: Spectrum, noise: Noise, stretch: int) -> tuple[Dipole, float]:
        white = spectrum @ noise.whitener.T
        spans, strengths, courses = np.linalg.svd(noise.window(white, stretch), full_matrices=False)
        # What the background alone reaches in such a window is not a source.
        reach = np.median(noise.reaches[stretch])
        count = int(np.clip((strengths > 1.5 * reach).sum(), 1, _MOST_SOURCES))
        # Of several sources in the window, those count that are active near the event's time.
        near = np.exp(-0.5 * (SPIKE_TIMES / _NEAR) ** 2)
        signal = (spans * strengths)[:, :count] @ courses[:count] * near
        spans, strengths, turn = np.linalg.svd(signal, full_matrices=False)
        active = max(1, int((strengths > _WEAKEST * strengths[0]).sum()))
        mixes = courses[:count].T @ (courses[:count] * near) @ turn[:active].T
        dipoles = self.prepare(noise).scan(spans[:, :active])
        fields = np.column_stack([dipole.topography for dipole in dipoles])
        alone = noise.segments.signal(white, SPIKE_TIMES) @ (
            fields / np.linalg.norm(fields, axis=0)
        )
        best = int((near**2 @ alone**2).argmax())
        moments = alone[:, best] / np.linalg.norm(fields[:, best])
        peak = float(moments[abs(moments).argmax()])
        vertex, orientation, _, topography = dipoles[best]
        # The paper's 0.97 is meant for the signal as recorded. Whitening raises the noise of every
        # faint direction, which finds a better vertex but lowers its correlation.
        subspace = np.linalg.qr(noise.balance @ noise.window(spectrum, stretch) @ mixes)[0]
        correlation = _subcorr(noise.balance @ self._free[vertex].T, subspace)[0]
        sign = -1.0 if peak < 0 else 1.0
        return Dipole(vertex, sign * orientation, correlation, sign * topography), abs(peak)
