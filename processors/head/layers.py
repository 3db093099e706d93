"""The template's three conducting layers, for EEG.

MNE installs fsaverage's inner skull and scalp, but no outer skull: that is put between the two.
"""

from functools import cache
from typing import Any

import numpy as np

from processors.head.cortex import vertex_normals
from processors.head.template import sphere_through, surface
from streamer.chunk import Floats

_CONDUCTIVITIES = (0.3, 0.006, 0.3)  # S/m of scalp, skull and brain: MNE's defaults
_VERTICES = 642  # the first of a subdivided icosahedron are a coarser one
_MARGIN = 0.002  # m added to the inner skull, since flat triangles cut its corners
_SKULL = (0.004, 0.007)  # least and greatest thickness, m
_THINNEST_SCALP, _THICKEST_SCALP = 0.004, 0.03


@cache
def layers() -> Any:
    """The solved BEM, as an `mne.bem.ConductorModel` whose coordinates are the head frame's."""
    import mne
    from mne.io.constants import FIFF
    from scipy.spatial import ConvexHull

    skull = surface("inner_skull")[0]
    centre = sphere_through(skull)[0]
    rays = skull[:_VERTICES] - centre
    inner = np.linalg.norm(rays, axis=1)
    rays /= inner[:, None]
    inner += _MARGIN
    triangles = ConvexHull(rays).simplices
    inverted = np.linalg.det(rays[triangles]) < 0
    triangles[inverted] = triangles[inverted, ::-1]
    room = _reach(rays, surface("scalp")[0][surface("scalp")[1]] - centre) - inner
    outer = inner + np.clip(room / 2, *_SKULL)
    scalp = np.clip(inner + room, outer + _THINNEST_SCALP, outer + _THICKEST_SCALP)
    kinds = FIFF.FIFFV_BEM_SURF_ID_HEAD, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_BRAIN
    surfaces = []
    for radii, kind, sigma in zip((scalp, outer, inner), kinds, _CONDUCTIVITIES, strict=True):
        points = centre + rays * radii[:, None]
        mesh = {"rr": points, "tris": triangles, "nn": vertex_normals(points, triangles)}
        mesh |= {"np": len(points), "ntri": len(triangles), "id": kind, "sigma": sigma}
        surfaces.append(mesh | {"coord_frame": FIFF.FIFFV_COORD_MRI})
    return mne.make_bem_solution(surfaces, verbose="error")


def _reach(rays: Floats, corners: Floats) -> Floats:
    """How far each unit ray from the origin goes until it meets one of the triangles."""
    # A ray is a positive mix of a triangle's corners exactly when it passes through it.
    mixes = np.einsum("rx,txc->rtc", rays, np.linalg.inv(corners))
    return 1 / np.where((mixes >= -1e-9).all(axis=2), mixes.sum(axis=2), 1e-9).max(axis=1)
