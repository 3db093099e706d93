"""The fields that the eyes and their muscles make."""

from contextlib import suppress

import numpy as np

from processors.head.conductor import in_sphere
from processors.head.electrodes import electrode_sites
from processors.head.sensors import Sensors
from processors.head.template import sphere_through, surface
from streamer.channels.description import Description
from streamer.chunk import Floats
from streamer.errors import NeurotideError

_EYES = np.array([[-0.032, 0.075, -0.01], [0.032, 0.075, -0.01]])  # m, on the template


def eye_fields(description: Description, sensors: Sensors) -> Floats:
    """(field, channel), in no unit: a dipole along each axis in each eye, for EEG and for MEG.

    The eyes lie outside the skull, where no lead field reaches. So electrodes see them as in an
    endless conductor, and coils as in a sphere. Sensors with no position see nothing.
    """
    sites, coils = electrode_sites(description), sensors.coils
    electric, magnetic = np.zeros((2, _EYES.size, len(sensors.points)))
    for column, name in enumerate(sensors.points):
        if name in sites:
            rays = sites[name] - _EYES
            electric[:, column] = (rays / np.linalg.norm(rays, axis=1)[:, None] ** 3).ravel()
    if coils is not None and coils["dev_head_t"] is not None:
        columns = [sensors.points.index(name) for name in coils.ch_names if name in sensors.points]
        with suppress(NeurotideError):  # a forward solution may serve coils that MNE does not know
            centre = sphere_through(surface("inner_skull")[0])[0]
            magnetic[:, columns] = in_sphere(coils, centre, _EYES)
    fields = np.vstack([electric, magnetic]) @ sensors.operator.T
    return fields[fields.any(axis=1)]
