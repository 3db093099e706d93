"""Lead fields of the template head, for any sensors."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from processors.head.cache import cached
from processors.head.cortex import Cortex
from processors.head.layers import potentials
from processors.head.sensors import Sensors
from processors.head.template import Singles, sphere_through, surface, template_cortex
from streamer.chunk import Floats
from streamer.errors import NeurotideError, log

_CLEARANCE = 0.008  # m between a coil and the cortex: scalp and skull at their thinnest
_SMALLEST = 0.6  # of the template: a newborn's head
_BLOCK = 4096  # points at a time, which bounds MNE's memory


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
        # A head shrunk by s has 1/s² times the potentials.
        sites = np.array(list(self.sensors.electrodes.values()))
        return potentials(sites, points / self.scale) / self.scale**2

    def _meg(self, points: Floats) -> Singles:
        return in_sphere(self.coils, self.origin, points)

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


def in_sphere(coils: Any, centre: Floats, points: Floats) -> Singles:
    """(point × xyz, coil): the fields of unit dipoles in a conducting sphere."""
    import mne

    try:
        with mne.use_log_level("error"):
            sphere = mne.make_sphere_model(r0=centre, head_radius=None)
            return _forward(coils, sphere, points)
    except (RuntimeError, ValueError) as error:
        raise NeurotideError(
            f"MNE cannot model these MEG coils ({error}). Make a forward solution for them, "
            "and give its path as `head`."
        ) from None


def _clear(coils: Floats, scale: float) -> bool:
    """Whether all coils are well outside the convex hull of the cortex at this scale."""
    planes = _hull()
    heights = (coils @ planes[:, :3].T + scale * planes[:, 3]).max(axis=1)
    return bool(heights.min() >= _CLEARANCE)


@cache
def _hull() -> Floats:
    from scipy.spatial import ConvexHull

    return ConvexHull(template_cortex().positions).equations


def _forward(info: Any, conductor: Any, points: Floats) -> Singles:
    """(point × xyz, sensor) from MNE. The conductor is in the head frame, so there is no trans."""
    import mne

    parts = []
    for at in range(0, len(points), _BLOCK):
        some = points[at : at + _BLOCK]
        grid = {"rr": some, "nn": np.tile([0.0, 0.0, 1.0], (len(some), 1))}
        sources = mne.setup_volume_source_space(pos=grid)
        forward = mne.make_forward_solution(info, None, sources, conductor)
        gain = forward["sol"]["data"]
        part = np.zeros((len(some), 3, len(gain)), np.float32)
        part[forward["src"][0]["vertno"]] = gain.T.reshape(-1, 3, len(gain))
        parts.append(part.reshape(-1, len(gain)))
    return np.concatenate(parts)
