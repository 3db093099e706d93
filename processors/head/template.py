"""The template head: fsaverage, from the files that nilearn and MNE install."""

from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from processors.head.cache import cached
from processors.head.cortex import Cortex, vertex_normals
from processors.head.sensors import Sensors
from streamer.chunk import Floats
from streamer.errors import NeurotideError, log

Singles = NDArray[np.float32]

_CLEARANCE = 0.008  # m between a coil and the cortex: scalp and skull at their thinnest
_SMALLEST = 0.6  # of the template: a newborn's head
_BLOCK = 4096  # points at a time, which bounds MNE's memory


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


class Conductor:
    """The template as these sensors see it: three BEM layers for EEG, and a sphere for MEG.

    Attributes
    ----------
    coils
        `sensors.coils`, with a head position where the recording has none.
    scale
        1, or less where the template had to shrink about the head frame's origin to fit the coils.
    origin
        Centre of the sphere.
    """

    def __init__(self, sensors: Sensors) -> None:
        self.sensors, self.coils, self.scale = sensors, sensors.coils, 1.0
        self.origin = sphere_through(surface("inner_skull")[0])[0]
        if self.coils is not None:
            self._fit_helmet()

    def cortex(self, subdivisions: int = 0) -> Cortex:
        cortex = template_cortex(subdivisions)
        if self.scale == 1:
            return cortex
        grow = np.diag([*[1 / self.scale] * 3, 1])
        return replace(
            cortex, positions=cortex.positions * self.scale, head_to_mri=cortex.head_to_mri @ grow
        )

    def lead_field(self, points: Floats, project: bool = True, keep: bool = False) -> Singles:
        """(point, xyz, channel) of unit dipoles. For EEG it is zero outside the inner skull.

        Without `project` it is the signal as an amplifier would give it, against a far reference.
        With `keep` it goes through the disk cache.
        """
        import mne

        sensors = self.sensors
        operator = sensors.operator if project else sensors.montage
        field = np.zeros((3 * len(points), len(sensors)), np.float32)
        parts: list[tuple[str, list[str], Any, list[object]]] = []
        if sensors.electrodes:
            sites = np.array(list(sensors.electrodes.values()))
            parts.append(("eeg", list(sensors.electrodes), self._eeg, [sites, self.scale]))
        if self.coils is not None:
            names = [name for name in self.coils.ch_names if name in sensors.points]
            key = [part for ch in self.coils["chs"] for part in (ch["loc"], int(ch["coil_type"]))]
            key += [comp["data"]["data"] for comp in self.coils["comps"]]
            parts.append(("meg", names, self._meg, [*key, self.coils["dev_head_t"]["trans"]]))
        for kind, names, compute, key in parts:

            def make(compute: Any = compute) -> Singles:
                with mne.use_log_level("error"):
                    return compute(points)

            part = cached(kind, [mne.__version__, points, *key], make) if keep else make()
            columns = operator[:, [sensors.points.index(name) for name in names]]
            for at in range(0, len(field), _BLOCK):
                field[at : at + _BLOCK] += part[at : at + _BLOCK] @ columns.T
        return field.reshape(len(points), 3, -1)

    def _eeg(self, points: Floats) -> Singles:
        import mne

        from processors.head.layers import layers

        info = mne.create_info(list(self.sensors.electrodes), 1000.0, "eeg")
        info.set_montage(mne.channels.make_dig_montage(self.sensors.electrodes, coord_frame="head"))
        # A head shrunk by s has 1/s² times the potentials.
        return _forward(info, layers(), points / self.scale, len(points)) / self.scale**2

    def _meg(self, points: Floats) -> Singles:
        import mne

        sphere = mne.make_sphere_model(r0=self.origin, head_radius=None)
        try:
            return _forward(self.coils, sphere, points, _BLOCK)
        except (RuntimeError, ValueError) as error:
            raise NeurotideError(
                f"MNE cannot model these MEG coils ({error}). Make a forward solution for them, "
                "and give its path as `head`."
            ) from None

    def _fit_helmet(self) -> None:
        import mne

        info = self.coils
        used = [channel for channel in info["chs"] if channel["ch_name"] in self.sensors.points]
        device = np.array([channel["loc"][:3] for channel in used])
        placed = info["dev_head_t"]
        # Some writers store the identity for a position that was not measured.
        if placed is None or (np.allclose(placed["trans"], np.eye(4)) and not _clear(device, 1.0)):
            log.warning("The recording has no head position: the head is centred in the helmet.")
            placed = mne.Transform("meg", "head")
            placed["trans"][:3, 3] = self.origin - sphere_through(device)[0]
            self.coils = info.copy()
            self.coils["dev_head_t"] = placed
        coils = mne.transforms.apply_trans(placed, device)
        scale = next((s for s in np.arange(1, _SMALLEST, -0.02) if _clear(coils, s)), None)
        if scale is None:
            raise NeurotideError(
                "MEG coils lie deep inside the template head, so the head position cannot be "
                "right. Give a recording that has it with `--sensors FILE`, or a forward "
                "solution as `head`."
            )
        if scale < 1:
            log.warning("The template is shrunk to %.0f%% to fit inside the coils.", 100 * scale)
            self.scale, self.origin = float(scale), self.origin * scale


def _clear(coils: Floats, scale: float) -> bool:
    """Whether all coils are well outside the convex hull of the cortex at this scale."""
    planes = _hull()
    heights = (coils @ planes[:, :3].T + scale * planes[:, 3]).max(axis=1)
    return bool(heights.min() >= _CLEARANCE)


@cache
def _hull() -> Floats:
    from scipy.spatial import ConvexHull

    return ConvexHull(template_cortex().positions).equations


def _forward(info: Any, conductor: Any, points: Floats, block: int) -> Singles:
    """(point × xyz, sensor) from MNE. The conductor is in the head frame, so there is no trans."""
    import mne

    parts = []
    for at in range(0, len(points), block):
        some = points[at : at + block]
        grid = {"rr": some, "nn": np.tile([0.0, 0.0, 1.0], (len(some), 1))}
        sources = mne.setup_volume_source_space(pos=grid)
        forward = mne.make_forward_solution(info, None, sources, conductor)
        gain = forward["sol"]["data"]
        part = np.zeros((len(some), 3, len(gain)), np.float32)
        part[forward["src"][0]["vertno"]] = gain.T.reshape(-1, 3, len(gain))
        parts.append(part.reshape(-1, len(gain)))
    return np.concatenate(parts)
