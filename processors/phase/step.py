"""The `phase` step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from msgspec import Meta

from processors.phase.design import Complex, Design
from processors.phase.estimator import Estimator
from processors.phase.trigger import Hits, Trigger
from processors.quality.watch import Watch
from processors.signal.calibration import whole_file
from streamer.channels.description import Description
from streamer.chunk import Chunk, Mask
from streamer.errors import NeurotideError, listed, log
from streamer.result import Array, Result, Schema, Variable, channel_attrs
from streamer.step import Context, Paced, Positive, Step, setting

if TYPE_CHECKING:
    import xarray as xr

Level = Annotated[float, Meta(ge=0, le=86400)]

_DOUBT = 0.05  # see `Design.fit`
_FEWEST = 4  # lengths of the reference in a calibration
_LOWEST, _SLOW = 0.1, 4.0  # Hz; under the second, a band's own waves look like blinks
_SECTORS = 18


@dataclass(kw_only=True)
class Phase(Step, Paced):
    """A band's phase and amplitude at every sample, and markers that aim at a phase."""

    use = "phase"
    band: tuple[float, float] = setting((8.0, 13.0), "The two edges.", unit="Hz")
    calibration: Level | Literal["all"] = setting(
        30.0,
        "How long to fit the filters on. Until then, and with 0, ecHT serves. `all` takes a file.",
        unit="s",
    )
    target: Annotated[float, Meta(ge=-360, le=360)] | None = setting(
        None,
        "The phase of the mean of `channels` to aim markers at. A peak is 0, and a trough 180.",
        unit="degrees",
    )
    ahead: Level = setting(0.0, "The time from a marker's sample to its stimulus.", unit="s")
    gate: Level = setting(
        0.8, "The least amplitude for a marker, as a multiple of the last 30 s's mean.", unit=""
    )
    min_amplitude: Level = setting(0.0, "The least in the channels' SI unit, as 40e-6.", unit="")
    interval: Positive | None = setting(
        None, "The least time between markers. By default a period of the lower edge.", unit="s"
    )

    def setup(self, context: Context) -> Schema:
        self._picks = context.description.select(self.channels)
        signal = context.description.pick(self._picks)
        self._rate, self._marked_bad, self._labels = signal.rate, signal.marked_bad(), signal.labels
        self._check(signal)
        self._ahead = round(self.ahead * signal.rate)
        self._design = Design(self.band, signal.rate, (self._ahead,) * bool(self._ahead))
        self._estimator = self._make_estimator(context, len(signal))
        self._told, self._ready = False, 0
        self._spoilt_at: Array | None = None
        self._aim: tuple[Watch, Trigger, Hits] | None = None
        self._counts = np.zeros(_SECTORS, np.int64)
        if self.target is not None:
            interval = math.ceil(min(self.interval or 1 / self.band[0], 1e7) * signal.rate - 1e-6)
            aim = np.radians(self.target), self.gate, self.min_amplitude, interval
            self._aim = (
                Watch(context.description, self._picks, self._design.reach, self.band[0] < _SLOW),
                Trigger(*aim, np.pi * sum(self.band) / signal.rate, signal.rate),
                Hits(self._design, self._ahead, signal.rate),
            )
        return self._describe(signal)

    def begin_at(self, time: float) -> None:
        self._ready = round(time * self._rate)  # a marker for an earlier sample would come late

    def process(self, chunk: Chunk) -> Result | None:
        if not len(chunk):
            return None
        own = chunk.pick(self._picks)
        found, bad = self._estimator(own), self._touched(own)
        self._tell_of_the_fit()
        amplitude = abs(found[:, 0]).astype(np.float32)
        flat = amplitude == 0
        values = {
            "phase": np.where(flat, np.nan, np.angle(found[:, 0].astype(np.complex64))),
            "amplitude": amplitude,
            "bad": bad | flat,
            "marker": np.zeros(len(chunk), str),
        }
        if self._aim:
            values |= self._markers(chunk, own, found[:, -1], values["bad"].any(axis=1))
        return Result(np.arange(chunk.start, chunk.stop) / self._rate, values)

    def cut(self) -> None:
        self._spoilt_at = None
        for part in (self._estimator, *(self._aim or ())):
            part.cut()

    def summary(self) -> Mapping[str, "xr.Dataset"]:
        import xarray as xr

        if self._estimator.stop and self._estimator.fitted is None:
            log.warning(
                "The signal ended within the `calibration` of `phase`, so all of it is from ecHT, "
                "with no marker. Shorten that, or set it to 0."
            )
        if self._aim is None:
            return {}
        samples, found = np.array(self._aim[2].found, complex).reshape(-1, 2).T
        data = {
            "sent": ("hit", samples.real / self._rate, {"units": "s"}),
            "phase": ("hit", np.angle(found), {"units": "rad", "long_name": "at the stimulus"}),
            "amplitude": ("hit", abs(found)),
        }
        return {"hits": xr.Dataset(data)}

    def _markers(self, chunk: Chunk, own: Chunk, foreseen: Complex, bad: Mask) -> dict[str, Array]:
        assert self._aim
        watch, trigger, hits = self._aim
        artefact = watch(chunk) | bad
        opens = max(self._ready, 0 if self.calibration == "all" else self._estimator.stop)
        fired = trigger(foreseen.mean(axis=1), chunk.start, ~artefact, opens)
        spoilt = np.asarray(own.mask().any(axis=1, keepdims=True))
        mean = Chunk(own.data.mean(axis=1, keepdims=True), own.start, spoilt)
        values = {"marker": np.where(fired, self.name or self.use, ""), "artefact": artefact}
        if known := hits.add(mean, fired):
            angles = np.angle([one for one in known if np.isfinite(one)]) / (2 * np.pi)
            sectors = np.rint(angles * _SECTORS).astype(int) % _SECTORS
            values["landed"] = self._counts = self._counts + np.bincount(sectors, None, _SECTORS)
        return values

    def _touched(self, chunk: Chunk) -> Mask:
        """(sample, channel): whether a bad sample, a gap or the start lies within the filter."""
        if self._spoilt_at is None:
            self._spoilt_at = np.full(len(self._picks), chunk.start - 1)
        index, last = np.arange(chunk.start, chunk.stop)[:, None], self._spoilt_at[None]
        if chunk.bad is not None:
            last = np.maximum.accumulate(np.where(chunk.bad, index, last))
            self._spoilt_at = last[-1]
        return (index < last + self._design.reach) | self._marked_bad

    def _tell_of_the_fit(self) -> None:
        if not self._told and (fitted := self._estimator.fitted) is not None:
            self._told = True
            if not fitted.all():
                log.warning(
                    "`phase` keeps ecHT where the calibration had too little good signal: %s.",
                    listed(np.array(self._labels)[~fitted]),
                )

    def _make_estimator(self, context: Context, channels: int) -> Estimator:
        if self.calibration != "all":
            stop = round(self.calibration * self._rate)
        else:
            stop = max((chunk.stop for chunk in whole_file(context)), default=0)
        if 0 < stop < (least := _FEWEST * 2 * self._design.half):
            raise NeurotideError(
                f"A `calibration` of {stop / self._rate:g} s is too short for this band. Give "
                f"{math.ceil(least / self._rate)} s or more, or 0 for ecHT."
            )
        estimator = Estimator(self._design, channels, stop, _DOUBT)
        if self.calibration == "all" and stop:
            for chunk in whole_file(context):
                estimator.keep(chunk.pick(self._picks))
            estimator.fit()
        return estimator

    def _check(self, signal: Description) -> None:
        (low, high), nyquist = self.band, signal.rate / 2
        if not _LOWEST <= low <= high - _LOWEST + 1e-9:
            raise NeurotideError(
                f"`band` runs from {low:g} to {high:g} Hz. Give the lower edge first, from "
                f"{_LOWEST} Hz, and make it {_LOWEST} Hz wide or more."
            )
        if high >= nyquist:
            raise NeurotideError(
                f"`band` reaches {high:g} Hz, which is not below the Nyquist frequency "
                f"({nyquist:g} Hz). Choose a lower band, or a higher sampling rate."
            )
        if self.ahead > (most := 2 / (high - low)):
            raise NeurotideError(
                f"`ahead` is {self.ahead:g} s, and this band cannot be foreseen beyond {most:.2g} "
                "s. Give it in seconds, and shorten the way to the stimulus."
            )
        if self.target is None:
            if self.ahead:
                raise NeurotideError("`ahead` needs `target`, the phase to aim at, in degrees.")
        elif (self.channels is None and len(signal) > 1) or len(set(signal.units)) > 1:
            raise NeurotideError(
                "With `target`, name the channel to aim at, or a few of one type, as channels = "
                f'["{signal.labels[0]}"].'
            )
        elif signal.bads:
            raise NeurotideError(f"{listed(sorted(signal.bads))}: marked bad. Aim at another.")

    def _describe(self, signal: Description) -> Schema:
        each = ("time", "channel")
        unit = signal.units[0] if len(set(signal.units)) == 1 else "channel unit"
        variables = {
            "amplitude": Variable(each, "float32", unit, "of the band"),
            "phase": Variable(each, "float32", "rad", "0 at the positive peak"),
            "bad": Variable(each, "bool", about="flat, or touched by a bad sample or a gap"),
            "marker": Variable(("time",), "str", about="the step's name, where it sends one"),
        }
        coords: dict[str, Any] = {"channel": signal.labels}
        start = 0 if self.calibration == "all" else self._estimator.stop / signal.rate
        attrs = {"rate": signal.rate, "band": list(self.band), "start": start}
        if self.target is not None:
            variables["artefact"] = Variable(("time",), "bool", about="no marker may be sent")
            variables["landed"] = Variable(("angle",), "int64", about="stimuli by their phase")
            coords["angle"] = np.arange(_SECTORS) * 360 / _SECTORS
            attrs |= {"target": self.target, "ahead": self._ahead / signal.rate}
        return Schema(variables, coords, {"angle": "degrees"}, attrs | channel_attrs(signal))
