"""`sources` beside MNE on real EEG, and where alpha rises when the eyes close."""

import logging

import mne
import numpy as np

from benchmarks._common import table
from benchmarks.measures._real import output, physionet
from processors.head.layers import layers
from processors.sources.regions import lobes, points_of
from processors.tomography.volume.space import load_space
from sim.info import describe

METHODS = ("eloreta", "lcmv")


def through_mne(raw, method):
    """(region, sample): the first principal component of MNE's dipoles in each default region.

    MNE gets its own lead field, on a grid of 1 cm; or for LCMV, which needs none, at our points.
    """
    space = load_space("template", None, describe(raw.info, "MNE"), None)
    grid, places = points_of(space, regions := lobes(space))
    points = grid if method == "eloreta" else np.vstack(places)
    normals = np.tile([0.0, 0.0, 1.0], (len(points), 1))
    raw = raw.copy().set_eeg_reference(projection=True)
    sources = mne.setup_volume_source_space(pos={"rr": points, "nn": normals})
    forward, noise = (
        mne.make_forward_solution(raw.info, None, sources, layers()),
        mne.make_ad_hoc_cov(raw.info),
    )
    unit = mne.EvokedArray(np.eye(len(raw.ch_names)), raw.info)
    if method == "eloreta":
        inverse = mne.minimum_norm.make_inverse_operator(
            raw.info, forward, noise, loose=1, depth=None
        )
        found = mne.minimum_norm.apply_inverse(unit, inverse, 1 / 9, "eLORETA", pick_ori="vector")
    else:
        options = {"noise_cov": noise, "pick_ori": "vector", "weight_norm": None}
        filters = mne.beamformer.make_lcmv(
            raw.info, forward, mne.compute_raw_covariance(raw), **options
        )
        found = mne.beamformer.apply_lcmv(unit, filters)
    courses = []
    for region in regions.values():
        own = np.linalg.norm(forward["source_rr"] - region.centre, axis=1) <= region.radius
        kernel = found.data[own].reshape(-1, len(raw.ch_names))
        _, gains, rows = np.linalg.svd(kernel @ raw.get_data(), full_matrices=False)
        courses.append(rows[0] * np.linalg.norm(gains) / np.sqrt(own.sum()))
    return np.array(courses)


def agreement(raw, method):
    """(region,) each: |correlation| with MNE's, and the ratio of the sizes."""
    step = {"use": "sources", "method": method, "calibration": "all", "publish": True}
    with mne.use_log_level("error"):
        ours, theirs = output(raw, step)["data"].values.T, through_mne(raw, method)
    return abs(np.corrcoef(ours, theirs).diagonal(len(ours))), ours.std(axis=1) / theirs.std(axis=1)


def rises(subject, method):
    """Alpha power with closed eyes over open, in the occipital and the frontal regions."""
    steps = {"use": "filter", "highpass": 1}, {"use": "sources", "method": method}, {"use": "power"}
    opened, closed = (
        output(physionet(f"{subject}R0{run}"), *steps)["power"].sel(band="alpha").mean("time")
        for run in (1, 2)
    )
    both = [[f"left_{lobe}", f"right_{lobe}"] for lobe in ("occipital", "frontal")]
    return [float(closed.sel(channel=own).sum() / opened.sel(channel=own).sum()) for own in both]


if __name__ == "__main__":
    logging.getLogger("neurotide").setLevel(logging.ERROR)
    rows = []
    for subject in ("S001", "S002"):
        raw = physionet(f"{subject}R02").filter(2, 40, verbose="error")
        for method in METHODS:
            (likeness, sizes), both = agreement(raw, method), rises(subject, method)
            cells = f"{likeness.min():.3f}", f"{sizes.min():.2f}–{sizes.max():.2f}"
            rows.append([subject, f"`{method}`", *cells, *(f"{rise:.1f}" for rise in both)])
    header = ["least correlation with MNE", "size over MNE's", "alpha's rise: occipital", "frontal"]
    table("Ten default regions", ["subject", "method", *header], rows)
