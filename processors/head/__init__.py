"""Head models: what the source methods share.

    head = load_head("template", description, channels)
    data = chunk.data[:, head.sensors.picks] @ head.sensors.projector     # (sample, channel)
    data ≈ amplitudes @ head.fixed()                                      # (vertex, channel)

`whitener(...)` may stand in for the projector. Positions are metres in MNE's head frame, and lead
fields are V, T or T/m for each A·m. A method that needs no cortex takes `place_sensors`, and
`conductor.Conductor(sensors).lead_field(points)`.
"""

from processors.head.cortex import Cortex
from processors.head.model import Head, load_head
from processors.head.sensors import Sensors, place_sensors
from processors.head.template import template_cortex
from processors.head.whitening import whitener

__all__ = ["Cortex", "Head", "Sensors", "load_head", "place_sensors", "template_cortex", "whitener"]
