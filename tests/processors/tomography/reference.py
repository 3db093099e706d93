"""The paper's equations, written plainly."""

import numpy as np


def band_limited(data, rate, fmin, fmax):
    """Equations 1 and 2: the Fourier series of (sample, channel) from fmin to fmax."""
    time = np.arange(len(data)) / rate
    period = len(data) / rate
    freqs = [n / period for n in range(1, len(data) // 2) if fmin <= round(n / period, 9) <= fmax]
    cos, sin = (wave(2 * np.pi * np.outer(time, freqs)) for wave in (np.cos, np.sin))
    a, b = 2 / len(data) * cos.T @ data, 2 / len(data) * sin.T @ data
    return cos @ a + sin @ b, a, b


def summed(row, rate):
    """Equation 5, from one row of the results."""
    time = np.arange(round(float(row["duration"]) * rate)) / rate
    row = row.isel(oscillation=np.isfinite(row["frequency"].values))
    angles = 2 * np.pi * np.outer(time, row["frequency"]) + row["phase"].values
    return row["amplitude"].values * np.sin(angles) @ row["pattern"].values


def sarvas(dipoles, coils, normals):
    """Equation 6: (dipole, xyz, coil) for point magnetometers, about the sphere's centre."""
    r0, r = dipoles[:, None], coils[None]
    offset = r - r0
    a, length = (np.linalg.norm(v, axis=-1, keepdims=True) for v in (offset, r))
    along = (offset * r).sum(axis=-1, keepdims=True) / a
    f = a * (a * length + length**2 - (r0 * r).sum(axis=-1, keepdims=True))
    slope = (a**2 / length + along + 2 * a + 2 * length) * r - (a + 2 * length + along) * r0
    fields = []
    for moment in np.eye(3):
        cross = np.cross(moment, r0)
        field = 1e-7 / f**2 * (cross * f - (cross * r).sum(axis=-1, keepdims=True) * slope)
        fields.append((field * normals).sum(axis=-1))
    return np.stack(fields, axis=1)


def eight_directions(fields, patterns):
    """Equations 7 to 9: each pattern's cell by exhaustive search, and its least χ."""
    tangential = np.linalg.svd(fields, full_matrices=False)[0][..., :2]
    angles = np.arange(8) * np.pi / 4
    dipoles = tangential @ np.array([np.cos(angles), np.sin(angles)])
    trials = dipoles.transpose(0, 2, 1) @ fields
    trials /= np.linalg.norm(trials, axis=-1, keepdims=True)
    chi = (2 - 2 * trials @ patterns.T).min(axis=1)  # Σ(trial − pattern)², for unit vectors
    return chi.argmin(axis=0), chi.min(axis=0)


def exhaustive(fields, patterns, directions):
    """The same search with the best direction in each cell: the cell, and the share explained."""
    basis = np.linalg.svd(fields.astype(float), full_matrices=False)[2][:, :directions]
    fits = (np.tensordot(basis, patterns.T, 1) ** 2).sum(axis=1)
    return fits.argmax(axis=0), fits.max(axis=0)
