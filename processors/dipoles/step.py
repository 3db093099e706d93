"""The `dipoles` step."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from msgspec import Meta

from processors.dipoles.background import Noise, Spectrum
from processors.dipoles.clusters import TABLE
from processors.dipoles.events import Event, EventStep, Row, attrs_of
from processors.spikes.groups import Groups, OneGroup
from streamer.result import Array, Result, Schema, Variable
from streamer.step import Context, Count, setting

if TYPE_CHECKING:
    import xarray as xr

_ROWS = {
    "position": Variable(("time", "xyz"), "float64", "m", "in the head frame"),
    "orientation": Variable(("time", "xyz"), about="of the current at the peak"),
    "amplitude": Variable(("time",), "float64", "A m", "moment at the peak"),
    "correlation": Variable(("time",), about="subspace correlation"),
    "accepted": Variable(("time",), "bool", about="the correlation reaches the threshold"),
}


@dataclass(kw_only=True)
class Dipoles(EventStep):
    """The strongest RAP-MUSIC dipole of each event and of each group's mean, and the clusters."""

    use = "dipoles"
    threshold: Annotated[float, Meta(ge=0, le=1)] = setting(
        0.97, "The subspace correlation from which a dipole is `accepted`.", unit=""
    )
    cluster_radius: Annotated[float, Meta(gt=0, le=0.1)] = setting(
        0.01, "How far a cluster's dipoles may lie from its centre.", unit="m"
    )
    cluster_size: Count = setting(10, "The fewest dipoles that make a cluster.")

    def setup(self, context: Context) -> Schema:
        self._prepare(context, context.nearest("spikes"))
        # The same waveforms in the same order give the groups that the `spikes` step finds.
        spikes = context.schema(self.inputs[0]) if self.at is None else None
        self._groups = Groups(spikes) if spikes and "waveform" in spikes.variables else OneGroup()
        self._waveforms: deque[Array] = deque()
        self._fitted = bytearray()
        self._noise: Noise | None = None
        self._nothing = np.zeros((len(self._segments.freqs), len(self._sensors)), complex)
        clustering = {"cluster_radius": self.cluster_radius, "cluster_size": self.cluster_size}
        return self._describe(_ROWS, TABLE, {}, {}, clustering)

    def receive(self, name: str, result: Result) -> Result | None:
        self._waveforms.extend(result.values.get("waveform", ()))
        return super().receive(name, result)

    def summary(self) -> Mapping[str, "xr.Dataset"]:
        import xarray as xr

        found, fitted = self._groups.found(), np.array(self._fitted, bool)
        fits = [self._fit_mean(total, int(fitted[rows].sum())) for rows, total in found]
        counts = np.array([len(rows) for rows, _ in found], np.int64)
        data: dict[str, Any] = {"count": ("group", counts, {"long_name": "events"})}
        for name, variable in _ROWS.items():
            values = self._column(name, fits)
            data[name] = (("group", *variable.dims[1:]), values, attrs_of(variable))
        coords = {"group": np.arange(len(found)), "xyz": np.array(self._schema.coords["xyz"])}
        return {**super().summary(), "groups": xr.Dataset(data, coords)}

    def _fit(self, event: Event) -> Row:
        self._noise = event.noise
        return self._dipole(event.spectrum, event.noise) | {"spectrum": event.spectrum}

    def _note(self, row: Row) -> None:
        self._fitted.append(row["fitted"])
        waveform = self._waveforms.popleft() if self._waveforms else np.empty(0)
        self._groups.add(waveform, row.pop("spectrum", self._nothing))

    def _fit_mean(self, total: Spectrum, count: int) -> Row:
        """Of `count` events. Their sum over √count has the noise of one."""
        if self._noise is None or not count:
            return {}
        row = self._dipole(total / math.sqrt(count), self._noise)
        return row | {"amplitude": row["amplitude"] / math.sqrt(count)}

    def _dipole(self, spectrum: Spectrum, noise: Noise) -> Row:
        dipole, amplitude = self._locate(spectrum, noise)
        return {
            "position": self._positions[dipole.vertex],
            "orientation": dipole.orientation,
            "amplitude": amplitude,
            "correlation": dipole.correlation,
            "accepted": dipole.correlation >= self.threshold,
        }
