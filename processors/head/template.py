"""The template head: fsaverage, from the files that nilearn and MNE install."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.head.cortex import Cortex, vertex_normals
from streamer.chunk import Floats

Singles = NDArray[np.float32]


def _shipped(package: str, name: str) -> Path:
    """A package's file, found without the seconds that importing nilearn takes."""
    spec = find_spec(package)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / name


@cache
def head_to_mri() -> Floats:
    import mne

    path = _shipped("mne", "data/fsaverage/fsaverage-trans.fif")
    return mne.read_trans(path, verbose="error")["trans"]


def _to_head(mri: Floats) -> Floats:
    back = np.linalg.inv(head_to_mri())
    return mri @ back[:3, :3].T + back[:3, 3]


@cache
def template_cortex(subdivisions: int = 0) -> Cortex:
    """The white surface of fsaverage5: 20,484 vertices, or 81,924 or 327,684 when subdivided."""
    if subdivisions:
        return template_cortex(subdivisions - 1).subdivided()
    import nibabel

    def both(kind: str) -> list[Any]:
        names = (f"datasets/data/fsaverage5/{kind}_{side}.gii.gz" for side in ("left", "right"))
        return [nibabel.GiftiImage.from_filename(_shipped("nilearn", n)).agg_data() for n in names]

    (left, left_faces), (right, right_faces) = both("white")
    positions = _to_head(np.vstack([left, right]).astype(float) / 1000)
    triangles = np.vstack([left_faces, right_faces + len(left)]).astype(np.int64)
    return Cortex(
        positions,
        vertex_normals(positions, triangles),
        triangles,
        np.repeat(np.array([0, 1], np.int8), [len(left), len(right)]),
        np.concatenate(both("sulc")).astype(float),
        head_to_mri(),
    )


@cache
def surface(name: str) -> tuple[Floats, NDArray[np.int64]]:
    """Positions in the head frame and triangles of the `inner_skull` or of the `scalp`."""
    import mne

    file = {"inner_skull": "fsaverage-inner_skull-bem.fif", "scalp": "fsaverage-head.fif"}[name]
    (found,) = mne.read_bem_surfaces(_shipped("mne", f"data/fsaverage/{file}"), verbose="error")
    return _to_head(found["rr"]), found["tris"].astype(np.int64)


def sphere_through(points: Floats) -> tuple[Floats, float]:
    """The centre and radius of the sphere that fits `points` by least squares."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    solution = np.linalg.lstsq(design, (points**2).sum(axis=1))[0]
    return solution[:3], float(np.sqrt(solution[3] + solution[:3] @ solution[:3]))
