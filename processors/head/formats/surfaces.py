"""Cortical meshes from other programs."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

from processors.head.cortex import Cortex, Indices, folding, vertex_normals
from processors.head.template import head_to_mri, template_cortex
from streamer.chunk import Floats
from streamer.errors import NeurotideError

_ONE_SIDED = 0.8  # of a connected piece's vertices, for it to be a hemisphere


def read_surface(path: str | Path) -> tuple[Floats, Indices]:
    """(vertex, xyz) in the file's own axes and unit, and (triangle, corner).

    It is `template`, or a file of BrainSuite (`.dfs`), Brainstorm (`.mat`), GIFTI or FreeSurfer.
    """
    from processors.head.formats.brainstorm import read_tessellation
    from processors.head.formats.brainsuite import read_dfs

    if str(path).casefold() == "template":
        return template_cortex().positions, template_cortex().triangles
    path = Path(path).expanduser()
    if not path.is_file():
        raise NeurotideError(f"There is no surface {path}. Check the path.")
    if reader := {".dfs": read_dfs, ".mat": read_tessellation}.get(path.suffix.casefold()):
        return reader(path)
    import nibabel

    try:
        with warnings.catch_warnings(action="ignore"):
            if ".gii" in path.suffixes:
                image = nibabel.GiftiImage.from_filename(path)
                positions, triangles = image.agg_data(("pointset", "triangle"))
            else:
                positions, triangles = nibabel.freesurfer.read_geometry(path)
        if np.isfinite(positions[triangles]).all() and positions.shape[1] == 3:
            return positions.astype(float), triangles.astype(np.int64)
    except Exception:  # nibabel raises all kinds on a damaged file
        pass
    raise NeurotideError(
        f"{path} holds no surface that neurotide can read. Give one from BrainSuite (.dfs), "
        "Brainstorm (.mat), GIFTI (.gii) or FreeSurfer."
    )


def as_cortex(positions: Floats, triangles: Indices) -> Cortex:
    """A mesh that lies in the head frame. Its triangles may run either way round."""
    a, b, c = (positions - positions.mean(axis=0))[triangles.T]
    if np.vdot(a, np.cross(b, c)) < 0:  # the volume that they enclose
        triangles = np.ascontiguousarray(triangles[:, ::-1])
    right, flat = positions[:, 0] > 0, np.zeros(len(positions))
    normals = vertex_normals(positions, triangles)
    # The way to the subject's MRI is unknown, and the template's stands in for it.
    cortex = Cortex(positions, normals, triangles, right.astype(np.int8), flat, head_to_mri())
    pieces = connected_components(cortex.adjacency)[1]
    share = (np.bincount(pieces, right) / np.bincount(pieces))[pieces]
    right = np.where(np.maximum(share, 1 - share) > _ONE_SIDED, share > 0.5, right)
    return replace(cortex, hemisphere=right.astype(np.int8), depth=folding(cortex))
