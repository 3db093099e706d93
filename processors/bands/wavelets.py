"""Morlet wavelets as short kernels on a signal that was decimated by octaves.

Level k of the pyramid is the signal smoothed by k binomial filters and kept at every 2^k-th sample.
Each of its samples is thus the signal weighed by a B-spline. A wavelet that is a sum of those
splines needs only the level's samples, and least squares finds the sum. That makes up for the
filters' droop and delay, and puts the wavelet's centre between the level's samples when it must.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from streamer.chunk import Floats
from streamer.result import Array

SPLINE_ORDER = 6
REACH = 4.0  # widths (σ = 1/f) at which a wavelet's tail is cut
LOOK_AHEAD = 2.0  # widths from a live wavelet's centre to the newest sample
PHASES = 32  # positions between two samples of a level that get their own kernel, at most

_SAMPLES_PER_CYCLE = 6  # at least. Aliases are then under 4e-4 of their amplitude.
_EDGE = 1.1  # widths over which a live wavelet rises from zero; under 1, side lobes make skeletons


class Octave(NamedTuple):
    """The wavelets that share a level.

    `kernels` is (phase, 2 × frequency, tap): the real parts, then the imaginary ones. They apply to
    the *differences* of the level's samples, oldest first, which end `lag` input samples before the
    newest.
    """

    level: int
    first: int  # index of its lowest frequency
    lag: int
    kernels: NDArray[np.float32]


def design(freqs: Floats, rate: float, exact: bool) -> tuple[list[Octave], int]:
    """The octaves for rising `freqs`, and how many samples a frame waits after its instant."""
    levels = np.maximum(0, np.floor(np.log2(rate / (_SAMPLES_PER_CYCLE * freqs)))).astype(int)
    groups = {int(level): np.flatnonzero(levels == level) for level in np.unique(levels)}
    reaches = {
        level: math.ceil(REACH * rate / freqs[members[0]]) + 2 * (2**level - 1)
        for level, members in groups.items()
    }
    wait = max(reaches.values()) if exact else 0
    octaves = []
    with threadpool_limits(1, "blas"):  # waking threads would take longer than these products
        for level, members in groups.items():
            centre = reaches[level] if exact else None
            kernels = _kernels(freqs[members], rate, level, centre)
            octaves.append(Octave(level, int(members[0]), wait - (centre or 0), kernels))
    return octaves, wait


def _kernels(freqs: Floats, rate: float, level: int, centre: int | None) -> NDArray[np.float32]:
    """`centre` is the age of the wavelets' centre in samples; None for live wavelets."""
    step = 2**level
    spline = np.ones(1)
    for zeros in (np.zeros(2**k) for k in range(level)):
        for _ in range(SPLINE_ORDER):
            spline = (np.append(spline, zeros) + np.append(zeros, spline)) / 2
    centres = LOOK_AHEAD * rate / freqs if centre is None else np.full(len(freqs), centre)
    taps = math.ceil((centres[0] + REACH * rate / freqs[0] - len(spline) / 2) / step) + 1

    # Four points for each sample of the level are plenty for the fit.
    stride = max(1, step // 4)
    spline = spline[::stride]
    basis = np.zeros(((taps - 1) * step // stride + len(spline), taps))
    for tap in range(taps):
        basis[tap * step // stride :][: len(spline), tap] = spline
    phases = min(step, PHASES)
    late = np.arange(phases) * (step / phases) + (step / phases - 1) / 2
    ages = np.arange(len(basis))[:, None, None] * stride + late[:, None]
    etas = (centres - ages).astype(np.float32) * (freqs / rate).astype(np.float32)
    envelope = _envelope(etas, live=centre is None)
    # ψ* at η = (centre − age) / s, times s^(-1/2) dt. Its factor for the phase can wait.
    turn = 2 * np.pi * freqs / rate
    angles, fit = turn * (ages[:, :1] - late[0]), np.linalg.inv(basis.T @ basis) @ basis.T
    real, imaginary = (np.tensordot(fit, envelope * f(angles), axes=1) for f in (np.cos, np.sin))
    weights = real + 1j * imaginary  # (tap, phase, frequency), newest first
    weights *= np.exp(-1j * turn * (centres - late[:, None])) * np.pi**-0.25 * np.sqrt(freqs) / rate

    weights = _blind_to_drift(weights, np.abs(weights))
    # Summing by parts moves the kernels onto differences, where an offset costs no precision.
    summed = np.cumsum(weights, axis=0)[-2::-1]
    parts = np.concatenate([summed.real, summed.imag], axis=2)
    return np.ascontiguousarray(parts.transpose(1, 2, 0), dtype=np.float32)


def _envelope(eta: Array, live: bool) -> Array:
    """exp(−η²/2). Live, it is taken smoothly to zero at the newest sample, and keeps its area."""
    if not live:
        return np.exp(-0.5 * eta**2)

    def tapered(eta: Array) -> Array:
        age = np.maximum(LOOK_AHEAD - eta, 0.0) / _EDGE
        return np.exp(-0.5 * eta**2) * (1 - np.exp(-age * age * age))

    grid = np.linspace(-REACH, LOOK_AHEAD, 601)
    return tapered(eta) * float(math.sqrt(2 * np.pi) / np.trapezoid(tapered(grid), grid))


def _blind_to_drift(weights: NDArray[np.complex128], envelope: Floats) -> NDArray[np.complex128]:
    """Take out multiples of the envelope, until a constant and a ramp both give zero."""
    taps = np.arange(len(weights))[:, None, None]
    taps = taps - (taps * envelope).sum(axis=0) / envelope.sum(axis=0)
    weights = weights - envelope * (weights.sum(axis=0) / envelope.sum(axis=0))
    tilt = (taps * weights).sum(axis=0) / (taps**2 * envelope).sum(axis=0)
    return weights - envelope * taps * tilt
