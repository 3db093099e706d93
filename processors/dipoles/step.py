"""The `dipoles` step."""

from dataclasses import dataclass
from typing import Annotated

from msgspec import Meta

from processors.dipoles.clusters import TABLE
from processors.dipoles.events import Event, EventStep, Row
from streamer.result import Schema, Variable
from streamer.step import Context, Count


@dataclass(kw_only=True)
class Dipoles(EventStep):
    """The strongest RAP-MUSIC dipole of each event, and the clusters of the accepted ones.

    Attributes
    ----------
    threshold
        The subspace correlation from which a dipole is `accepted`.
    cluster_radius, cluster_size
        A cluster has at least `cluster_size` dipoles within `cluster_radius` metres of its centre.
    """

    use = "dipoles"
    threshold: Annotated[float, Meta(ge=0, le=1)] = 0.97
    cluster_radius: Annotated[float, Meta(gt=0, le=0.1)] = 0.01
    cluster_size: Count = 10

    def setup(self, context: Context) -> Schema:
        self._prepare(context, context.nearest("spikes"))
        rows = {
            "position": Variable(("time", "xyz"), "float64", "m", "in the head frame"),
            "orientation": Variable(("time", "xyz"), about="of the current at the peak"),
            "amplitude": Variable(("time",), "float64", "A m", "moment at the peak"),
            "correlation": Variable(("time",), about="subspace correlation"),
            "accepted": Variable(("time",), "bool", about="the correlation reaches the threshold"),
        }
        clustering = {"cluster_radius": self.cluster_radius, "cluster_size": self.cluster_size}
        return self._describe(rows, TABLE, {}, {}, clustering)

    def _fit(self, event: Event) -> Row:
        dipole, amplitude = self._locate(event.spectrum, event.noise)
        return {
            "position": self._positions[dipole.vertex],
            "orientation": dipole.orientation,
            "amplitude": amplitude,
            "correlation": dipole.correlation,
            "accepted": dipole.correlation >= self.threshold,
        }
