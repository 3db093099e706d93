"""A cortex, the sensors, and the lead field between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from processors.head.conductor import Conductor
from processors.head.cortex import Cortex
from processors.head.formats.brainstorm import is_brainstorm, read_brainstorm
from processors.head.formats.forward import read_head
from processors.head.sensors import FEWEST, Sensors, place_sensors
from processors.head.template import Singles
from streamer.channels.description import Description


@dataclass(frozen=True, eq=False)
class Head:
    """A head model for one stream.

    Attributes
    ----------
    free
        (vertex, xyz, channel): the signal of a 1 A·m dipole along each axis of the head frame,
        after `sensors.projector`.
    """

    cortex: Cortex
    sensors: Sensors
    free: Singles

    def fixed(self) -> Singles:
        """(vertex, channel): the signal of a 1 A·m dipole along each outward normal."""
        return np.einsum("vx,vxc->vc", self.cortex.normals.astype(np.float32), self.free)


def is_template(head: str | Path) -> bool:
    return str(head).casefold() == "template"


def load_head(
    head: str | Path,
    description: Description,
    channels: str | Sequence[str] | None = None,
    fewest: int = FEWEST,
) -> Head:
    """The `template`, or the MNE or Brainstorm model at a path, for the channels it can place.

    Raises
    ------
    NeurotideError
        If fewer than `fewest` channels remain, or the file is no model of these channels.
    """
    if not is_template(head):
        path = Path(head).expanduser()
        reader = read_brainstorm if is_brainstorm(path) else read_head
        return Head(*reader(path, description, channels, fewest))
    conductor = Conductor(place_sensors(description, channels, fewest))
    cortex = conductor.cortex()
    return Head(cortex, conductor.sensors, conductor.lead_field(cortex.positions, keep=True))
