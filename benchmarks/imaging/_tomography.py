"""What the benchmarks of tomography share."""

import sys

import mne
import numpy as np

import neurotide
from benchmarks._common import DATA
from processors.tomography.locator import weighted_rows
from processors.tomography.search import Search
from processors.tomography.volume.grid import Grid
from processors.tomography.volume.space import load_space
from sim.cortical import Brain, meg_info
from sim.info import describe

FILES = {"MEG": "meg/ctf/somMDYO-18av.ds", "EEG": "eegmmidb/S002R03.edf"}


def recording(kind):
    """A CTF system with all its 151 gradiometers, or 64 electrodes."""
    if not (DATA / FILES[kind]).exists():
        print("Skipped: set NEUROTIDE_TEST_DATA to the folder of the public recordings.")
        sys.exit()
    raw = neurotide.read(DATA / FILES[kind])
    raw.info["bads"] = []
    return raw


def searching(info):
    """The template head in 1 mm cells."""
    space = load_space("template", None, describe(info, "benchmark"), None)
    rows = weighted_rows(space.sensors)
    return space, rows, Search.through(space, Grid(space, 0.001), rows)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def brain_noise(seconds):
    """A recording with 306 MEG channels at 1 kHz."""
    info = meg_info(1000.0)
    noise, data = Brain(info).noise(np.random.default_rng(0)), np.empty((306, 1000 * seconds))
    for at in range(0, data.shape[1], 1000):
        data[:, at : at + 1000] = noise.take(1000).T
    return mne.io.RawArray(data, info, verbose="error")
