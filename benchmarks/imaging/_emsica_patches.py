"""Cortical patches under noise, in a head that differs from the template that is fitted.

The sources lie midway between the white and pial surfaces, the skull conducts twice as well, and
the cap is turned by 3° with each electrode a further 3 mm or so astray.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import mne
import nibabel
import nilearn
import numpy as np
from scipy import signal
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.transform import Rotation

from processors.head import template_cortex
from processors.head.cache import cached
from processors.head.cortex import vertex_normals
from processors.head.layers import layers
from sim.scenarios._parts.eeg import PinkNoise, cap_info

RATE, SECONDS, PATCHES = 200, 60, 8
CAP_64 = tuple(mne.channels.make_standard_montage("biosemi64").ch_names)


@cache
def true_cortex():
    white = template_cortex()
    folder = Path(nilearn.__file__).parent / "datasets/data/fsaverage5"
    sides = [nibabel.load(folder / f"pial_{side}.gii.gz") for side in ("left", "right")]
    pial = np.vstack([side.agg_data()[0] for side in sides]) / 1000
    pial = mne.transforms.apply_trans(np.linalg.inv(white.head_to_mri), pial)
    middle = (white.positions + pial) / 2
    return replace(white, positions=middle, normals=vertex_normals(middle, white.triangles))


@cache
def true_lead_field(labels):
    """(vertex, channel)."""

    def make():
        rng, cortex = np.random.default_rng(0), true_cortex()
        sites = np.array([channel["loc"][:3] for channel in cap_info(labels, RATE)["chs"]])
        centre, turn = np.array([0, 0.015, 0.04]), Rotation.from_rotvec(np.radians([2, 1, 2]))
        sites = centre + turn.apply(sites - centre) + 0.002 * rng.standard_normal(sites.shape)
        info = mne.create_info(list(labels), RATE, "eeg")
        places = dict(zip(labels, sites, strict=True))
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        surfaces = [dict(surface) for surface in layers()["surfs"]]
        surfaces[1]["sigma"] *= 2
        with mne.use_log_level("error"):
            grid = mne.setup_volume_source_space(pos={"rr": cortex.positions, "nn": cortex.normals})
            forward = mne.make_forward_solution(info, None, grid, mne.make_bem_solution(surfaces))
        inside, field = forward["src"][0]["vertno"], np.zeros((len(cortex), len(labels)))
        free = forward["sol"]["data"].T.reshape(len(inside), 3, -1)
        field[inside] = np.einsum("vx,vxc->vc", cortex.normals[inside], free)
        return field

    return cached("other", [labels], make)


def simulate(seed, labels=CAP_64, count=PATCHES, seconds=SECONDS, noise=0.5, depths=(0.0, 0.8)):
    """A recording, its patches' centres, their masks (patch, vertex) and courses (sample, patch).

    Patches are flat discs, 8 to 16 mm in radius along the cortex, anywhere in the better seen
    three quarters of it. Each has a rhythm of its own, whose log amplitude wanders with a deviation
    drawn from `depths`: at 0 it is Gaussian. Pink noise from 2,000 vertices has
    `noise` times their amplitude at the sensors, and white sensor noise a fifth of that.
    """
    rng, cortex, field = np.random.default_rng(seed), true_cortex(), true_lead_field(labels)
    seen = field.std(axis=1)
    centres = rng.choice(np.flatnonzero(seen > np.quantile(seen, 0.25)), count, replace=False)
    masks = dijkstra(cortex.adjacency, indices=centres, limit=0.016)
    masks = masks <= rng.uniform(0.008, 0.016, (count, 1))
    samples, courses = seconds * RATE, []
    for frequency in rng.uniform(4, 30, count):
        band = signal.butter(2, (0.8 * frequency, 1.2 * frequency), "band", fs=RATE, output="sos")
        slow = signal.sosfilt(signal.butter(2, 1, fs=RATE, output="sos"), rng.normal(size=samples))
        course = signal.sosfilt(band, rng.normal(size=samples)) * np.exp(
            rng.uniform(*depths) * slow / slow.std()
        )
        courses.append(course / course.std())
    courses, patterns = np.transpose(courses), masks @ field
    patterns *= rng.uniform(0.5, 1.5, (count, 1)) / patterns.std(axis=1, keepdims=True)
    data = courses @ patterns
    mixing = np.linalg.qr(field[rng.choice(len(field), 2000, replace=False)], mode="r")
    background = PinkNoise(len(labels), RATE, rng).take(samples) @ mixing
    level = noise * np.sqrt(data.var(axis=1).mean())
    data += level * background / np.sqrt(background.var(axis=1).mean())
    data += level / 5 * rng.standard_normal(data.shape)
    raw = mne.io.RawArray(5e-6 * data.T, cap_info(labels, RATE), verbose="error")
    return raw, centres, masks, courses
