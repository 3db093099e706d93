"""The `sources` step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from processors.head import whitener
from processors.head.sensors import FEWEST
from processors.signal.calibration import whole_file
from processors.signal.seconds import Seconds
from processors.sources.filters import Filters
from processors.sources.regions import fields_at, lobes, points_of
from processors.tomography.volume.regions import Region
from processors.tomography.volume.space import load_space
from streamer.channels.description import Description
from streamer.channels.labels import BRAIN_TYPES, SOURCE
from streamer.chunk import Chunk, Floats, Mask, join
from streamer.errors import NeurotideError, listed, log
from streamer.result import Array, Schema, Variable
from streamer.step import Context, SignalStep, setting

_MEMORY = 30.0  # seconds in which a second's weight falls to 1/e
_LOUDEST = 10.0  # times the power so far: no second counts for more, so an artefact is soon gone
_MOST_REGIONS, _LEAKY = 256, 0.75
_REGULARISATION = {"eloreta": 1 / 9, "lcmv": 0.05}  # MNE's


@dataclass(kw_only=True)
class Sources(SignalStep):
    """Turns the brain channels into one channel for each region. The others pass through."""

    use = "sources"
    reports = True
    head: str = setting(
        "template", "`template`, or the path of an MNE forward solution with free orientations."
    )
    mri: str | None = setting(None, "The T1 image that FreeSurfer used for the subject's `head`.")
    method: Literal["eloreta", "lcmv"] = setting("eloreta", "`eloreta`, or an `lcmv` beamformer.")
    regions: dict[str, Region] = setting(
        {}, "Named spheres or masks. By default a sphere in five lobes of each side."
    )
    calibration: Annotated[float, Meta(ge=1)] | Literal["all"] | None = setting(
        None,
        "When the filters stop following the signal. `all` fits them on a whole file. By default "
        "they follow its last 30 s.",
        unit="s",
    )
    regularisation: Annotated[float, Meta(ge=1e-6, le=100)] | None = setting(
        None, "More is smoother. By default MNE's: 1/9 for eLORETA, and 0.05 for LCMV.", unit=""
    )

    def setup(self, context: Context) -> Description:
        stream = context.description
        if len(self.regions) > _MOST_REGIONS:
            raise NeurotideError(f"`regions` may hold {_MOST_REGIONS} at most. Merge some.")
        space = load_space(self.head, self.mri, stream, self.channels)
        regions, self._picks = self.regions or lobes(space), space.sensors.picks
        self._labels, rows = np.array(space.sensors.labels), whitener(space.sensors)
        brain = np.isin(stream.types, list(BRAIN_TYPES))
        self._others = np.setdiff1d(np.flatnonzero(~brain), self._picks)
        others = stream.pick(self._others)
        if taken := [name for name in regions if name in others.labels or not name.strip()]:
            raise NeurotideError(f"A region cannot be called '{taken[0]}'. Give it another name.")
        grid, places = points_of(space, regions)
        whole, *fields = fields_at(space, rows, [grid, *places])
        ridge = self.regularisation or _REGULARISATION[self.method]
        self._filters = Filters(whole, fields, rows, self.method == "lcmv", ridge)
        self._scale = np.square(rows).sum(axis=0)
        self._seconds = Seconds(stream.rate, len(self._picks))
        self._scatter, self._count = np.zeros((len(self._picks),) * 2), 0.0
        self._lost, self._offset = np.zeros(len(self._picks), bool), np.zeros(len(regions))
        self._named, self._leaks = self._lost.copy(), False
        self._names, self._news = list(regions), {"leakage": self._filters.leakage}
        self._until = math.inf
        if self.calibration == "all":
            self._fit_on_all(context)
        elif self.calibration:
            self._until = round(self.calibration * stream.rate)
        return self._describe(others, np.array([own.mean(axis=0) for own in places]))

    def process(self, chunk: Chunk) -> Chunk:
        own, parts = chunk.pick(self._picks), []
        for part, second in self._seconds.split(own):
            parts.append(self._regions_of(part))
            if second is not None:
                self._follow(second)
        regions = join(parts) if parts else self._regions_of(own)
        others = chunk.pick(self._others)
        clean = regions.bad is None and others.bad is None
        bad = None if clean else np.hstack([regions.mask(), others.mask()])
        return Chunk(np.hstack([regions.data, others.data]), chunk.start, bad)

    def news(self) -> Mapping[str, Array]:
        news, self._news = self._news, {}
        return news

    def _regions_of(self, chunk: Chunk) -> Chunk:
        data, bad = chunk.data @ self._filters.weights + self._offset, None
        unready = self.method == "lcmv" and not self._count
        if chunk.bad is not None or unready:
            touched = np.any(chunk.mask() & ~self._lost, axis=1, keepdims=True) | unready
            bad = np.repeat(touched, data.shape[1], axis=1)
        return Chunk(data, chunk.start, bad)

    def _follow(self, second: Chunk) -> None:
        """Leave out the channels that were dead in it, and learn from the others."""
        lost = _dead(second)
        if (~lost).sum() < max(FEWEST, len(lost) // 2):
            return  # a dropout of the whole stream, or a flat stretch
        if learns := second.stop <= self._until or not self._count:
            keep = math.exp(-1 / _MEMORY) if self.calibration is None else 1.0
            self._learn(second.data * ~lost, keep)
        if learns or (lost != self._lost).any():
            before = self._filters.weights
            self._fit(lost)
            # With offsets on the channels, new weights would make a step.
            self._offset += second.data.mean(axis=0) @ (before - self._filters.weights)

    def _learn(self, samples: Floats, keep: float) -> None:
        ramp = np.linspace(-1, 1, len(samples))
        level = samples - samples.mean(axis=0)
        level -= np.outer(ramp, ramp @ level / (ramp @ ramp))
        scatter = level.T @ level / len(level)
        usual = self._scale @ self._scatter.diagonal() / self._count if self._count else np.inf
        weight = min(1.0, _LOUDEST * usual / (self._scale @ scatter.diagonal()))
        self._scatter, self._count = keep * self._scatter + weight * scatter, keep * self._count + 1

    def _fit(self, lost: Mask) -> None:
        self._filters.fit(self._scatter / self._count, lost)
        self._lost, self._news = lost, {"leakage": self._filters.leakage}
        if (new := lost & ~self._named).any():
            self._named |= new
            log.warning(
                "Left out of `sources` while they are flat or have bad samples: %s.",
                listed(self._labels[new]),
            )
        leakage = self._filters.leakage - np.eye(len(self._names))
        if leakage.max() > _LEAKY and not self._leaks:
            self._leaks = True
            region, source = np.unravel_index(leakage.argmax(), leakage.shape)
            log.warning(
                "Region '%s' hears '%s' at %.0f%% of its own power. See `leakage` before you "
                "compare them.",
                self._names[region],
                self._names[source],
                100 * leakage.max(),
            )

    def _fit_on_all(self, context: Context) -> None:
        seconds, dead = Seconds(context.description.rate, len(self._picks)), []
        for chunk in whole_file(context):
            for _, second in seconds.split(chunk.pick(self._picks)):
                if second is not None and not (lost := _dead(second)).all():
                    self._learn(second.data * ~lost, 1.0)
                    dead.append(lost)
        if dead:
            self._fit(np.mean(dead, axis=0) > 0.5)
        self._until = 0

    def _describe(self, others: Description, centres: Floats) -> Description:
        count, about = len(self._names), "the power that a source's dipoles put in, over the own's"
        self.facts = Schema(
            {"leakage": Variable(("region", "source"), about=about)},
            {"region": self._names, "source": self._names},
            attrs={"method": self.method, "centres": centres.round(4).tolist()},
        )
        return replace(
            others,
            labels=(*self._names, *others.labels),
            types=(SOURCE,) * count + others.types,
            units=("A m",) * count + others.units,
            sensors=None,
        )


def _dead(second: Chunk) -> Mask:
    return second.mask().any(axis=0) | (np.ptp(second.data, axis=0) == 0)
