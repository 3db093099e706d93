"""The paper's equations, as they are printed."""

import numpy as np

FREQS = np.geomspace(1, 40, 64)
EDGES = [(1, 4), (4, 8), (8, 12), (12, 20), (20, 30), (30, 40)]


def energy(x, rate, instants, freqs=FREQS):
    """Equations 1 to 3: (instant, channel, frequency) from x (sample, channel)."""
    t = np.arange(len(x)) / rate
    out = np.empty((len(instants), x.shape[1], len(freqs)))
    for k, f in enumerate(freqs):
        s = 1 / f
        for i, t0 in enumerate(instants):
            near = slice(*np.searchsorted(t, [t0 - 7 * s, t0 + 7 * s]))  # beyond, ψ < 1e-10
            eta = (t[near] - t0) / s
            psi = np.pi**-0.25 * np.exp(2j * np.pi * eta - eta**2 / 2)
            out[i, :, k] = np.abs(psi.conj() @ x[near] / rate / np.sqrt(s)) ** 2
    return out


def skeletons(e, freqs=FREQS):
    """The frequencies of the three largest local maxima of one spectrum."""
    maxima = [k for k in range(1, len(e) - 1) if e[k - 1] < e[k] > e[k + 1]]
    maxima.sort(key=lambda k: -e[k])
    return [freqs[k] for k in maxima[:3] if e[k] >= 1e-4 * e[maxima[0]]]


def intensities(found):
    """Equations 4 and 5."""
    weighted = list(zip(found, (1, 0.5, 0.25), strict=False))
    sums = np.array([sum(w for f, w in weighted if low <= f < high) for low, high in EDGES], float)
    return sums / sums.sum() if found else sums
