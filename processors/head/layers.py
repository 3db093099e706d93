"""The template's three conducting layers, for EEG.

MNE installs fsaverage's inner skull and scalp, but no outer skull: that is put between the two.
"""

import copy
from functools import cache
from typing import Any

import numpy as np

from processors.head.cache import cached
from processors.head.cortex import vertex_normals
from processors.head.template import Singles, sphere_through, surface
from streamer.chunk import Floats
from streamer.result import Array

_CONDUCTIVITIES = (0.3, 0.006, 0.3)  # S/m of scalp, skull and brain: MNE's defaults
_VERTICES = 642  # the first of a subdivided icosahedron are a coarser one
_MARGIN = 0.002  # m added to the inner skull, since flat triangles cut its corners
_SKULL = (0.004, 0.007)  # least and greatest thickness, m
_THINNEST_SCALP, _THICKEST_SCALP = 0.004, 0.03
_BLOCK = 64  # points at a time, which stay in the processor's cache


def potentials(electrodes: Floats, points: Floats) -> Singles:
    """(point × xyz, electrode) of unit dipoles, and zero for one outside the inner skull.

    They are those of `mne.make_forward_solution` on `layers`, in a quarter of its time.
    """
    import mne
    from mne.surface import _project_onto_surface
    from scipy.spatial.distance import cdist

    scalp, _, inner = surfaces = _surfaces()
    corners = np.vstack([own["rr"] for own in surfaces])
    on_scalp = cached("eeg", [mne.__version__, corners, _CONDUCTIVITIES], _scalp_solution)
    weights, triangles = _project_onto_surface(electrodes, dict(scalp))
    solution = np.einsum("ec,ecv->ve", weights, on_scalp[scalp["tris"][triangles]])
    # A dipole at x gives each corner r the potential (r − x) / |r − x|³ of an endless conductor.
    corners, points = corners - _centre(), points - _centre()
    terms = np.column_stack([corners, np.ones(len(corners))])
    moments = (terms[:, :, None] * solution[:, None]).reshape(len(corners), -1)
    inverses = np.linalg.inv(inner["rr"][inner["tris"]] - _centre())
    fields = np.zeros((len(points), 3, len(electrodes)), np.float32)
    for at in range(0, len(points), _BLOCK):
        some = points[at : at + _BLOCK]
        squares = cdist(some, corners, "sqeuclidean")
        sums = (1 / (squares * np.sqrt(squares) + 1e-300) @ moments).reshape(len(some), 4, -1)
        inside = _reach(some, inverses) > 1
        fields[at : at + _BLOCK][inside] = (sums[:, :3] - some[..., None] * sums[:, 3:])[inside]
    return fields.reshape(-1, len(electrodes))


def _scalp_solution() -> Floats:
    """(scalp's corner, any corner): from an endless conductor's potentials to the true ones."""
    factors = np.repeat(layers()["source_mult"] / (4 * np.pi), _VERTICES)
    return layers()["solution"][:_VERTICES] * factors


@cache
def layers() -> Any:
    """The solved BEM, as an `mne.bem.ConductorModel` whose coordinates are the head frame's."""
    import mne

    return mne.make_bem_solution(copy.deepcopy(_surfaces()), verbose="error")


@cache
def _centre() -> Floats:
    return sphere_through(surface("inner_skull")[0])[0]


@cache
def _surfaces() -> list[dict[str, Any]]:
    """The scalp, the outer skull and the inner skull."""
    from mne.io.constants import FIFF
    from scipy.spatial import ConvexHull

    skull, centre = surface("inner_skull")[0], _centre()
    rays = skull[:_VERTICES] - centre
    inner = np.linalg.norm(rays, axis=1)
    rays /= inner[:, None]
    inner += _MARGIN
    triangles = ConvexHull(rays).simplices
    inverted = np.linalg.det(rays[triangles]) < 0
    triangles[inverted] = triangles[inverted, ::-1]
    room = _reach(rays, np.linalg.inv(surface("scalp")[0][surface("scalp")[1]] - centre)) - inner
    outer = inner + np.clip(room / 2, *_SKULL)
    scalp = np.clip(inner + room, outer + _THINNEST_SCALP, outer + _THICKEST_SCALP)
    kinds = FIFF.FIFFV_BEM_SURF_ID_HEAD, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_BRAIN
    surfaces = []
    for radii, kind, sigma in zip((scalp, outer, inner), kinds, _CONDUCTIVITIES, strict=True):
        points = centre + rays * radii[:, None]
        mesh = {"rr": points, "tris": triangles, "nn": vertex_normals(points, triangles)}
        mesh |= {"np": len(points), "ntri": len(triangles), "id": kind, "sigma": sigma}
        surfaces.append(mesh | {"coord_frame": FIFF.FIFFV_COORD_MRI})
    return surfaces


def _reach(rays: Floats, inverses: Array) -> Floats:
    """How many times its length each ray from the origin goes until it meets a triangle.

    `inverses` are those of the triangles' (corner, xyz).
    """
    # A ray is a positive mix of a triangle's corners exactly when it passes through it.
    a, b, c = (rays @ np.ascontiguousarray(inverses[:, :, corner].T) for corner in range(3))
    through = np.minimum(np.minimum(a, b), c) >= -1e-9
    return 1 / np.where(through, a + b + c, 1e-9).max(axis=1, initial=1e-9)
