"""The `waves` step."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from processors.dipoles import clusters
from processors.dipoles.background import Noise
from processors.dipoles.events import Event, EventStep, Row
from processors.dipoles.step import Dipoles
from processors.head.eyes import eye_fields
from processors.head.model import is_template
from processors.waves.fit import ONSETS, RESOLVED, SPEEDS, THRESHOLD, WaveFitter
from processors.waves.paths import NODES
from streamer.errors import NeurotideError
from streamer.result import Array, Schema, Variable
from streamer.step import Compiled, Context, Positive, setting

WELL_EXPLAINED = 0.6
_FASTEST, _MOST_SPEEDS = 10.0, 40
_R2_BINS, _MOST_DIRECTIONS = 10, 8
_TABLE = clusters.TABLE | {
    "explained": Variable(("group",), about=f"share of events with r2 of {WELL_EXPLAINED} or more"),
    "waves": Variable(("group",), about="share of events with is_wave"),
    "r2": Variable(("group", "r2_bin"), "int64", about="histogram of r2"),
    "directions": Variable(
        ("group", "directions_used"), "int64", about="histogram of n_directions"
    ),
}
_MAP = ("time", "scan_speed", "scan_onset")
_ROWS = {
    "origin": Variable(("time", "xyz"), "float64", "m", "where the wave starts, in the head frame"),
    "direction": Variable(("time", "xyz"), about="unit vector along which it travels"),
    "direction_error": Variable(("time",), "float64", "rad", "the true direction lies within it"),
    "speed": Variable(("time",), "float64", "m/s"),
    "resolved": Variable(("time",), "bool", about=f"the speed is {RESOLVED} m/s or more"),
    "onset": Variable(("time",), "float64", "s", "when it leaves the origin, counted from time"),
    "width": Variable(("time",), "float64", "s", "of the course at each node"),
    "r2": Variable(("time",), about="share of the region's whitened signal that is explained"),
    "n_directions": Variable(("time",), "int16", about="paths used"),
    "evidence": Variable(("time",), about="gain over the best static source, in noise variances"),
    "rival": Variable(("time",), "str", about="why it is no wave: unexplained, eyes, static, pair"),
    "is_wave": Variable(("time",), "bool", about="the wave explains the event, and has no rival"),
    "path": Variable(("time", "node", "xyz"), "float32", "m", "the main one", display=True),
    "r2_map": Variable(_MAP, "float32", about="r2 from the best start", display=True),
    "directions_map": Variable(_MAP, "int8", about="paths used from it", display=True),
}


@dataclass(kw_only=True)
class Waves(EventStep, Compiled):
    """The travelling wave that best explains each event, and whether anything rivals it."""

    use = "waves"
    speeds: list[float] = setting(list(SPEEDS), "The speeds to scan.", unit="m/s")
    course: Literal["pulse", "periodic"] = setting(
        "pulse",
        "Each node's time course: one `pulse` as wide as the event needs, or the paper's "
        "`periodic` one.",
    )
    radius: Annotated[float, Meta(ge=0.001, le=0.02)] = setting(
        0.01, "How far from the event's dipole a wave may start.", unit="m"
    )
    threshold: Positive = setting(THRESHOLD, "The least `evidence` for `is_wave`.", unit="")
    own_folds: bool | None = setting(
        None,
        "Whether `head` has this person's own cortex, which narrows `direction_error`. By default "
        "a file has, and the template has not.",
    )

    def setup(self, context: Context) -> Schema:
        speeds = sorted(set(self.speeds))
        if not 0 < len(speeds) <= _MOST_SPEEDS or not all(0 < v <= _FASTEST for v in speeds):
            raise NeurotideError(
                f"`speeds` must list 1 to {_MOST_SPEEDS} speeds in m/s, above 0 and up to "
                f"{_FASTEST:g}."
            )
        dipoles = context.nearest("dipoles")
        head = self._prepare(context, dipoles or context.nearest("spikes"))
        if not len(head.cortex.triangles):
            raise NeurotideError(
                f"{self.head} has no cortical surface for a wave to travel on. Make a head model "
                "with `neurotide head`."
            )
        self._fitter = WaveFitter(
            head,
            speeds,
            self.course,
            eyes=eye_fields(context.description, head.sensors),
            threshold=self.threshold,
            own_folds=not is_template(self.head) if self.own_folds is None else self.own_folds,
        )
        self._fits: list[tuple[float, int, bool]] = []
        self._somewhere = self._positions[head.cortex.triangles[0, 0]].copy()

        coords = {
            "scan_speed": speeds,
            "scan_onset": ONSETS,
            "node": np.arange(NODES),
            "r2_bin": (np.arange(_R2_BINS) + 0.5) / _R2_BINS,
            "directions_used": np.arange(_MOST_DIRECTIONS + 1),
        }
        settings = context.schema(dipoles).attrs if dipoles else vars(Dipoles())
        clustering = {key: settings[key] for key in ("cluster_radius", "cluster_size")}
        units = {"scan_speed": "m/s", "scan_onset": "s"}
        return self._describe(_ROWS, _TABLE, coords, units, clustering)

    def compile(self) -> None:
        spectrum = np.eye(len(self._segments.freqs), len(self._sensors), dtype=complex)
        noise = Noise.unknown(self._sensors, self._segments)
        self._fitter.fit(spectrum, noise, self._somewhere, 1e-4)

    def _fit(self, event: Event) -> Row | None:
        row = dict(event.given)
        if not row:
            dipole = self._locate(event.spectrum, event.noise)[0]
            row["position"] = self._positions[dipole.vertex]
            row["accepted"] = dipole.correlation >= Dipoles.threshold
        wave = self._fitter.fit(event.spectrum, event.noise, row["position"], self.radius)
        if wave is None:
            return None
        calls = {"resolved": wave.speed >= RESOLVED, "is_wave": not wave.rival}
        return row | wave._asdict() | calls

    def _note(self, row: Row) -> None:
        fit = row.get("r2", np.nan), row.get("n_directions", 0), row.get("is_wave", False)
        self._fits.append(fit)

    def _table(self) -> dict[str, Array]:
        r2, used, is_wave = np.array(self._fits).reshape(-1, 3).T
        used = np.minimum(used, _MOST_DIRECTIONS).astype(int)
        members = self._clusters.members()
        r2_counts = [np.histogram(r2[rows], _R2_BINS, (0, 1))[0] for rows in members]
        used_counts = [np.bincount(used[rows], minlength=_MOST_DIRECTIONS + 1) for rows in members]
        return self._clusters.table() | {
            "explained": np.array([(r2[rows] >= WELL_EXPLAINED).mean() for rows in members], float),
            "waves": np.array([is_wave[rows].mean() for rows in members], float),
            "r2": np.array(r2_counts, np.int64).reshape(-1, _R2_BINS),
            "directions": np.array(used_counts, np.int64).reshape(-1, _MOST_DIRECTIONS + 1),
        }
