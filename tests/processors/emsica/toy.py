"""A small head that takes no time to make, as Brainstorm would store it, and signals from it."""

from functools import cache

import mne
import numpy as np
from scipy.io import savemat
from scipy.spatial import ConvexHull

from processors.head.meshes import as_cortex
from sim.scenarios._parts.eeg import CAP_32, blob, cap_info
from streamer.channels.positions import standard_positions

RATE = 100
TO_BRAINSTORM = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])


@cache
def cortex():
    """Two ellipsoids of 200 vertices."""
    index = np.arange(200) + 0.5
    z, turn = 1 - index / 100, np.pi * (1 + 5**0.5) * index
    ball = np.column_stack([np.sqrt(1 - z**2) * f(turn) for f in (np.cos, np.sin)] + [z])
    faces = ConvexHull(ball).simplices
    inverted = np.linalg.det(ball[faces]) < 0
    faces[inverted] = faces[inverted, ::-1]
    halves = [ball * (0.028, 0.07, 0.045) + (side * 0.031, 0.015, 0.06) for side in (-1, 1)]
    return as_cortex(np.vstack(halves), np.vstack([faces, faces + 200]))


@cache
def free():
    """(vertex, xyz, channel) in an endless conductor."""
    sites = np.array([standard_positions()[label] for label in CAP_32])
    rays = sites.T - cortex().positions[:, :, None]
    return rays / np.linalg.norm(rays, axis=1, keepdims=True) ** 3 / (4 * np.pi * 0.3)


def fixed():
    return np.einsum("vx,vxc->vc", cortex().normals, free())


def write_head(folder, gain=1.0, oriented=False):
    """A protocol: the head model and its channel file under data/, the cortex under anat/.

    Its rows run backwards, and end with a channel that has no field.
    """
    study, anatomy = folder / "data/Subject/rest", folder / "anat/Subject"
    study.mkdir(parents=True)
    anatomy.mkdir(parents=True)
    places = cortex().positions @ TO_BRAINSTORM
    faces = cortex().triangles[:, ::-1] + 1.0
    savemat(anatomy / "tess_cortex_low.mat", {"Vertices": places, "Faces": faces})
    names = [(name, "EEG") for name in CAP_32[::-1]] + [("ECG", "ECG")]
    savemat(study / "channel.mat", {"Channel": np.array(names, [("Name", "O"), ("Type", "O")])})
    rows = (fixed() if oriented else (TO_BRAINSTORM.T @ free()).reshape(-1, 32)).T[::-1]
    model = {
        "Gain": np.vstack([gain * rows, np.full(rows.shape[1], np.nan)]),
        "GridLoc": places,
        "GridOrient": cortex().normals @ TO_BRAINSTORM,
        "SurfaceFile": "Subject/tess_cortex_low.mat",
    }
    savemat(study / "headmodel_surf.mat", model)
    return study / "headmodel_surf.mat"


CENTRES = [8, 55, 230]
BLINK = 150e-6 * blob(CAP_32, ["Fp1", "Fp2"], 0.035)


def signals(seconds=24, seed=0):
    """The brain's part (sample, channel), the blinks' course, and the three sources' courses."""
    rng, count = np.random.default_rng(seed), seconds * RATE
    courses = rng.laplace(size=(count, 3)) * (3, 2, 1.5)
    patterns = fixed()[CENTRES] / fixed()[CENTRES].std(axis=1, keepdims=True)
    background = rng.standard_normal((count, 400)) @ fixed()
    brain = courses @ patterns + 0.3 * background / background.std(axis=1).mean()
    brain += 0.05 * rng.standard_normal(brain.shape)
    blinks = np.sin(np.pi * np.clip(np.arange(count) % 270 / 30, 0, 1)) ** 2
    return 3e-6 * brain, blinks, courses


def as_raw(data):
    return mne.io.RawArray(data.T, cap_info(CAP_32, RATE), verbose="error")


def recording(seconds=24, seed=0):
    brain, blinks, _ = signals(seconds, seed)
    return as_raw(brain + np.outer(blinks, BLINK))
