"""Where sources may lie in a head, the lead field at some of those places, and the head's MRI."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from processors.head import Sensors, load_head, place_sensors
from processors.head.conductor import Conductor
from processors.head.template import Singles, head_to_mri, sphere_through, surface
from processors.tomography.volume.images import Image, read_image, template_path
from streamer.channels.description import Description
from streamer.chunk import Floats
from streamer.errors import NeurotideError

# From FreeSurfer's CoordinateSystems page, in metres. fsaverage lies in MNI305.
_MNI305_TO_152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0000429],
        [0.0146, 1.0009, -0.0024, 0.0015496],
        [-0.0130, -0.0093, 0.9971, 0.0011840],
        [0, 0, 0, 1],
    ]
)
_CLEARANCE = 0.004  # m from the inner skull to the cells
_SAMPLES, _SHELL = 2562, 0.008  # m from it to the lead field's points: nearer, a BEM is rough
_FAR = 0.015
_BEYOND = 0.002  # m that the cells reach past a forward solution's points
_FEWEST_POINTS, _WIDEST = 100, 0.3


@dataclass(frozen=True, eq=False)
class Space:
    """A head, as far as a grid needs it.

    Attributes
    ----------
    points, field
        (point, xyz) in the head frame, which outline the cells; and the lead field there,
        (point, xyz, channel).
    depth
        Metres by which points in the head frame lie inside the room for sources.
    head_to_mri
        Affine in metres.
    frame
        What that leads to: `MNI152`, the `scanner` RAS of `mri`, or FreeSurfer's `surface` RAS.
    """

    sensors: Sensors
    points: Floats
    field: Singles
    depth: Callable[[Floats], Floats]
    head_to_mri: Floats
    frame: str
    mri: Image | None


def load_space(
    head: str, mri: str | None, description: Description, channels: str | Sequence[str] | None
) -> Space:
    """Inside the template's skull, or inside the hull of a forward solution's points."""
    if head.casefold() != "template":
        return _subject(head, mri, description, channels)
    if mri is not None:
        raise NeurotideError(
            "The template head cannot be placed on the subject's `mri`. Give the subject's "
            "forward solution as `head` (`neurotide head` makes one), or leave `mri` out."
        )
    conductor = Conductor(place_sensors(description, channels))
    scale = conductor.scale
    points = scale * _samples()

    def depth(places: Floats) -> Floats:
        return scale * (_below_skull(places / scale) - _CLEARANCE)

    to_mri = _MNI305_TO_152 @ head_to_mri() @ np.diag([*[1 / scale] * 3, 1])
    field = conductor.lead_field(points, keep=True)
    return Space(conductor.sensors, points, field, depth, to_mri, "MNI152", _template())


@cache
def _skull() -> tuple[Floats, Floats, KDTree, KDTree]:
    """The inner skull's centre, each vertex's distance from it, their directions, the vertices."""
    vertices = surface("inner_skull")[0]
    centre = sphere_through(vertices)[0]
    radii = np.linalg.norm(vertices - centre, axis=1)
    return centre, radii, KDTree((vertices - centre) / radii[:, None]), KDTree(vertices)


def _below_skull(places: Floats) -> Floats:
    """The distance from the inner skull, up to `_FAR`; negative outside."""
    centre, radii, rays, vertices = _skull()
    lengths = np.linalg.norm(places - centre, axis=1)
    nearest = rays.query((places - centre) / (lengths[:, None] + 1e-12))[1]
    distances = vertices.query(places, distance_upper_bound=_FAR)[0].clip(max=_FAR)
    return np.copysign(distances, radii[nearest] - lengths)


@cache
def _samples() -> Floats:
    """Points on a shell inside the skull. The first vertices of the mesh are a coarser one."""
    _, _, rays, vertices = _skull()
    points = vertices.data[:_SAMPLES].copy()
    for _ in range(12):  # the base of the skull has walls that a ray only grazes
        points -= rays.data[:_SAMPLES] * (_SHELL - abs(_below_skull(points)))[:, None]
    return points[_below_skull(points) > 0.9 * _SHELL].round(6)


@cache
def _template() -> Image:
    return read_image(template_path())


def _subject(
    path: str, mri: str | None, description: Description, channels: str | Sequence[str] | None
) -> Space:
    image = None if mri is None else read_image(mri)
    head = load_head(Path(path), description, channels)
    points, remedy = head.cortex.positions, "Make another with `neurotide head`."
    try:
        planes = ConvexHull(points).equations if len(points) >= _FEWEST_POINTS else None
    except QhullError:
        planes = None
    if planes is None:
        raise NeurotideError(
            f"The head model has {len(points)} sources. It takes {_FEWEST_POINTS} or more, "
            f"around a volume. {remedy}"
        )
    if (width := np.ptp(points, axis=0).max()) > _WIDEST:
        raise NeurotideError(
            f"The head model's sources span {width:.2f} m, and the grid may span {_WIDEST} m. "
            + remedy
        )
    strengths = np.linalg.svd(head.free[:: len(points) // 50].astype(float), compute_uv=False)
    if (strengths[:, 1] <= 1e-4 * strengths[:, 0]).all():
        raise NeurotideError(
            f"The head model's dipoles have fixed directions; free ones are needed. {remedy}"
        )

    def depth(places: Floats) -> Floats:
        parts = np.array_split(places, 1 + len(places) // 2048)
        heights = [(part @ planes[:, :3].T + planes[:, 3]).max(axis=1) for part in parts]
        return _BEYOND - np.concatenate(heights)

    to_mri, frame = head.cortex.head_to_mri, "surface"
    if image is not None:
        to_mri, frame = image.from_surface() @ to_mri, "scanner"
    return Space(head.sensors, points, head.free, depth, to_mri, frame, image)
