"""Demin et al.'s equation (1), as it reads."""

import numpy as np


def surface(first, second, tau_max, theta_max):
    """q (tau, theta) of two windows."""
    q = np.empty((tau_max, 2 * theta_max + 1))
    for tau in range(1, tau_max + 1):
        d_i, d_j = first[:-tau] - first[tau:], second[:-tau] - second[tau:]
        for theta in range(-theta_max, theta_max + 1):
            start, stop = max(0, -theta), len(d_i) - max(0, theta)
            u, v = d_i[start:stop], d_j[start + theta : stop + theta]
            norm = np.sqrt(u @ u) * np.sqrt(v @ v)
            q[tau - 1, theta + theta_max] = u @ v / norm if norm else 0.0
    return q


def summaries(q):
    """The asymmetry, the peak, and its θ in samples."""
    mirror = q[:, ::-1]
    tau, theta = np.unravel_index(np.abs(q).argmax(), q.shape)
    asymmetry = np.abs(q - mirror).sum() / (np.abs(q) + np.abs(mirror)).sum()
    return asymmetry, q[tau, theta], theta - q.shape[1] // 2


def walks(samples, channels, seed=0):
    """(sample, channel): independent noise with most of its power at low frequencies, in volts."""
    white = np.random.default_rng(seed).standard_normal((2, samples, channels))
    return 1e-6 * (white[0].cumsum(axis=0) + white[1])
