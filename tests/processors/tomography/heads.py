"""Sensors, and dipoles that MNE simulates under them."""

import mne
import numpy as np

from processors.head.template import sphere_through, surface
from sim.cortical import meg_info

RATE = 100.0
PLACES = np.array([[0.03, -0.04, 0.06], [-0.045, 0.02, 0.085], [0.01, 0.06, 0.07]])
MOMENTS = 1e-8 * np.array([[0, 1, 2], [0, 2, 0], [2, 0, 0]])


def helmet():
    """34 magnetometers, which keep the set-up short."""
    return mne.pick_info(meg_info(RATE, "mag"), np.arange(0, 102, 3), verbose="error")


def forward(info, points, origin=None, trans=None):
    """MNE's solution in a sphere, by default the template's. `points` are in the MRI's frame."""
    origin = sphere_through(surface("inner_skull")[0])[0] if origin is None else origin
    with mne.use_log_level("error"):
        grid = {"rr": points, "nn": np.tile([0.0, 0.0, 1.0], (len(points), 1))}
        sources = mne.setup_volume_source_space(pos=grid)
        sphere = mne.make_sphere_model(origin, head_radius=None)
        return mne.make_forward_solution(info, trans, sources, sphere, eeg=False)


def fields(info, points, origin=None):
    """(point, xyz, channel)."""
    return forward(info, points, origin)["sol"]["data"].T.reshape(len(points), 3, -1)


def rhythms(info, freqs=(6, 10, 22), phases=0.3, seconds=4, noise=0.0, origin=None):
    """A recording of a sine at each of the first `PLACES`."""
    count = len(freqs)
    patterns = np.einsum("px,pxc->pc", MOMENTS, fields(info, PLACES, origin))[:count]
    time = np.arange(round(seconds * RATE)) / RATE
    data = np.sin(2 * np.pi * np.outer(time, freqs) + phases) @ patterns
    data += noise * data.std() * np.random.default_rng(0).standard_normal(data.shape)
    return mne.io.RawArray(data.T, info, verbose="error")


def step(**settings):
    return [{"use": "tomography", "window": 2, "fmax": 30, "spacing": 0.005} | settings]


def strongest(row, frequency):
    """The positions of a frequency's oscillations in a row, the stronger first."""
    row = row.isel(oscillation=np.isclose(row["frequency"].values, frequency))
    return row["position"].values[np.argsort(-row["energy"].values)]
