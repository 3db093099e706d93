"""Cortical meshes from other programs."""

import warnings
from pathlib import Path

import numpy as np

from processors.head.cortex import Indices
from processors.head.formats.brainstorm import read_tessellation
from processors.head.formats.brainsuite import read_dfs
from processors.head.template import template_cortex
from streamer.chunk import Floats
from streamer.errors import NeurotideError


def read_surface(path: str | Path) -> tuple[Floats, Indices]:
    """(vertex, xyz) in the file's own axes and unit, and (triangle, corner).

    It is `template`, or a file of BrainSuite (`.dfs`), Brainstorm (`.mat`), GIFTI or FreeSurfer.
    """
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
