"""The `feedback` step."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from msgspec import Meta

from processors.feedback.expression import Parser, Term
from processors.feedback.meter import Frame, Meter
from processors.feedback.rule import Rule
from processors.feedback.schedule import Schedule, Tally, table
from processors.feedback.sham import Sham
from processors.spectra.bands import BANDS
from streamer.chunk import Chunk, Picks
from streamer.errors import NeurotideError, log
from streamer.result import Result, Schema, Variable
from streamer.step import Context, Count, Paced, Positive, Step, setting

if TYPE_CHECKING:
    import xarray as xr

Seconds = Annotated[float, Meta(ge=0, le=86400)]
Share = Annotated[float, Meta(gt=0, lt=1)]

NAMED_BANDS = BANDS | {"smr": (12.0, 15.0), "beta": (13.0, 30.0)}
_FRAME_RATE = 50.0
_LEAST_CLEAN = 2.0  # seconds that a threshold needs, or half of a shorter baseline
_SMOOTHING = {"butterworth": 0.08, "fitted": 0.03}  # seconds
_SHORTEST_FIT = 4.0  # seconds
_REFIT = 0.5  # seconds


@dataclass(kw_only=True)
class Feedback(Step, Paced):
    """Rewards a measure for passing a threshold, except during artefacts."""

    use = "feedback"
    reward: str = setting(
        "alpha", "The measure to train: a band, an earlier step's variable, or a ratio."
    )
    inhibit: str | list[str] = setting([], "Measures that stop the reward while they are high.")
    direction: Literal["up", "down"] = setting(
        "up", "Whether `reward` is to go above the threshold or below it."
    )
    baseline: Seconds | Literal["all"] = setting(
        30.0,
        "How long to measure before any reward. With bands alone, `all` takes a whole file.",
        unit="s",
    )
    threshold: float | Literal["baseline", "adaptive"] = setting(
        "baseline",
        "`baseline` fixes the threshold then, and `adaptive` renews it twice a second. A number "
        "is in the measure's SI unit.",
        unit="",
    )
    window: Annotated[float, Meta(ge=1, le=3600)] = setting(
        30.0, "How much clean baseline and training an adaptive threshold follows.", unit="s"
    )
    reward_rate: Share = setting(
        0.5, "The share of clean time to reward, with `hold` and the inhibits counted in.", unit=""
    )
    inhibit_rate: Share = setting(
        0.1, "The share of clean time that each inhibit should block.", unit=""
    )
    smoothing: Seconds | None = setting(
        None,
        "The time constant of the measures' exponential mean. By default 0.08, or 0.03 with the "
        "`fitted` estimator.",
        unit="s",
    )
    hold: Annotated[float, Meta(ge=0, le=60)] = setting(
        0.1, "How long all conditions must be met before a reward.", unit="s"
    )
    train: Positive | None = setting(
        None, "The length of a training block. By default it is endless.", unit="s"
    )
    rest: Seconds = setting(0.0, "The rest between training blocks.", unit="s")
    blocks: Count | None = setting(None, "How many blocks to train. By default there is no limit.")
    sham: str | None = setting(
        None, "A recording or results file whose feedback replaces the participant's own."
    )
    ignore: list[Literal["blink", "muscle", "jump"]] = setting(
        [], "Which of `blink`, `muscle` and `jump` do not stop the reward."
    )
    bands: dict[str, tuple[float, float]] = setting(
        {}, "The edges of further or redefined bands, by name.", unit="Hz"
    )
    estimator: Literal["butterworth", "fitted"] = setting(
        "butterworth",
        "How a rewarded band's amplitude is measured. `fitted` is faster: it fits the filter of "
        "`phase` on the first half of the baseline.",
    )
    order: Annotated[int, Meta(ge=1, le=8)] = setting(
        2,
        "The Butterworth band-pass's order: higher is sharper and later. Inhibits get at least 4.",
    )

    if TYPE_CHECKING:  # not a setting: whoever loads the pipeline knows how to read `sham`
        earlier: Callable[[], xr.Dataset] | None = field(init=False, default=None)
    else:
        earlier = None

    def setup(self, context: Context) -> Schema:
        inhibits = [self.inhibit] if isinstance(self.inhibit, str) else self.inhibit
        self._check(inhibits)
        picks = context.description.select(self.channels)
        if self.channels is None:  # volts and teslas have no mean
            units = np.array(context.description.units)[picks]
            picks = picks[units == ("V" if "V" in units else units[0])]
        signal = context.description.pick(picks)
        named = None if self.channels is None else signal.labels
        parser = Parser(context, NAMED_BANDS | self.bands, named, signal.units[0])
        measures = [parser.measure(text) for text in (self.reward, *inhibits)]
        if len(set(signal.units)) > 1 and any(not t.source for m in measures for t in m):
            raise NeurotideError(
                f"A band cannot be averaged over {' and '.join(dict.fromkeys(signal.types))} "
                f'channels. Choose one type, as channels = "{signal.types[0]}".'
            )
        self._unit = _unit(measures[0])
        self._frame_rate = min(_FRAME_RATE, signal.rate)
        baseline = 0.0 if self.baseline == "all" else self.baseline
        self._schedule = Schedule(baseline, self.train, self.rest, self.blocks)
        self._fitted_at = None
        if self.estimator == "fitted":
            self._fitted_at = baseline / 2 if baseline >= 2 * _SHORTEST_FIT else 0.0
            if not any(term.band and not term.source for term in measures[0]):
                raise NeurotideError('estimator = "fitted" needs a band as `reward`. Leave it out.')
        self._meter = self._make_meter(context, picks, measures)
        self.inputs, self.delay = self._meter.inputs, self._meter.lag
        self._adaptive = self.threshold == "adaptive"
        self._rule = Rule(
            sign=1 if self.direction == "up" else -1,
            hold=round(self.hold * self._frame_rate),
            inhibits=len(inhibits),
            reward_rate=self.reward_rate,
            inhibit_rate=self.inhibit_rate,
            fixed=None if isinstance(self.threshold, str) else self.threshold,
            memory=round(self.window * self._frame_rate) if self._adaptive else None,
        )
        least = min(_LEAST_CLEAN, (baseline or math.inf) / 2, self.window / 2)
        self._least = round(least * self._frame_rate)
        self._fit_at, self._score, self._warned = baseline, 0.0, not baseline
        self._tallies: list[Tally] = []
        if self.baseline == "all":
            self._fit_on_all(context, self._make_meter(context, picks, measures))
        self._sham = None
        if self.sham:
            if self.earlier is None:
                raise NeurotideError("`sham` was not read. Run it with `neurotide.analyze`.")
            self._sham = Sham(self.earlier(), self.sham, self._frame_rate)
            log.info("Feedback is sham, from %s.", self.sham)
        self._outputs = self._schema(inhibits, signal.labels)
        return self._outputs

    def begin_at(self, time: float) -> None:
        if self.baseline != "all":
            self._schedule = replace(self._schedule, start=time)
            self._meter.postpone(time)

    def process(self, chunk: Chunk) -> Result | None:
        return self._result(self._meter.process(chunk))

    def receive(self, name: str, result: Result) -> Result | None:
        return self._result(self._meter.receive(name, result))

    def cut(self) -> Result | None:
        return self._result(self._meter.cut())

    def summary(self) -> Mapping[str, "xr.Dataset"]:
        if self._schedule.start and not self._tallies:
            log.warning("The signal ended before the steps were set up, so no baseline began.")
        if self._tallies and self._tallies[-1].block.phase == "baseline":
            log.warning(
                "The signal ended within the baseline of %g s, so nothing was rewarded. Record for "
                "longer, or shorten `baseline`.",
                self._schedule.baseline,
            )
        return {"blocks": table(self._tallies, self._unit)}

    def _check(self, inhibits: list[str]) -> None:
        if self.train is None and (self.rest or self.blocks):
            raise NeurotideError("`rest` and `blocks` need `train`, the seconds of one block.")
        if self.baseline == 0 and self.threshold == "baseline":
            raise NeurotideError(
                '`baseline` is 0, so it cannot fix the threshold. Set threshold = "adaptive" or a '
                "number, or give the baseline some seconds."
            )
        if len(set(inhibits)) < len(inhibits) or self.reward in inhibits:
            raise NeurotideError("A measure stands twice in `reward` and `inhibit`. Keep one.")

    def _make_meter(self, context: Context, picks: Picks, measures: list[list[Term]]) -> Meter:
        return Meter(
            context,
            picks,
            measures,
            frame_rate=self._frame_rate,
            order=self.order,
            smoothing=_SMOOTHING[self.estimator] if self.smoothing is None else self.smoothing,
            ignore=self.ignore,
            join_until=max(self._schedule.baseline, _LEAST_CLEAN),
            fit_at=self._fitted_at,
        )

    def _fit_on_all(self, context: Context, meter: Meter) -> None:
        if context.recording is None or meter.inputs or self._adaptive:
            raise NeurotideError(
                'baseline = "all" needs a file, measures that are bands, and a threshold that does '
                "not adapt. Give the baseline in seconds."
            )
        stop = 0
        for chunk in context.recording():
            frames = meter.cut() if chunk.start != stop else []
            for frame in frames + meter.process(chunk):
                self._rule.remember(frame.values, not frame.cause)
            stop = chunk.stop
        self._rule.fit(self._least)

    def _result(self, frames: list[Frame]) -> Result | None:
        frames = [frame for frame in frames if frame.time >= self._schedule.start]
        if not frames:
            return None
        rows = [self._row(frame) for frame in frames]
        values = {
            name: np.array([row[name] for row in rows], variable.dtype)
            for name, variable in self._outputs.variables.items()
        }
        return Result(np.array([frame.time for frame in frames]), values)

    def _row(self, frame: Frame) -> dict[str, Any]:
        rule, block, clean = self._rule, self._schedule.at(frame.time), not frame.cause
        begins = not self._tallies or self._tallies[-1].block != block
        if begins:
            self._tallies.append(Tally(block, frame.time))
        training = block.phase == "train"
        if self._adaptive or not rule.fitted:
            self._learn(frame, block.phase)
        earned, inhibited = rule.judge(frame.values, clean and training)
        shown: dict[str, Any] = {
            "value": frame.values[0],
            "threshold": rule.threshold,
            "level": rule.level(frame.values[0]),
            "rewarded": earned,
            "inhibited": inhibited,
            "cause": frame.cause,
        }
        if self._sham:
            # The participant's own artefacts still count, or one blink would give the sham away.
            shown = self._sham.next(block.phase)
            shown["rewarded"] = bool(shown["rewarded"]) and clean and training
            shown["cause"] = frame.cause or shown["cause"]
        self._score += shown["rewarded"] / self._frame_rate
        self._tallies[-1].add(frame.values[0], clean, shown["rewarded"])
        return shown | {
            "artefact": bool(shown["cause"]),
            "phase": block.phase,
            "block": block.number,
            "remaining": block.stop - frame.time if math.isfinite(block.stop) else math.nan,
            "score": self._score,
            "marker": block.phase if begins else "",
            "own_value": frame.values[0],
            "own_rewarded": earned,
            "inhibit_value": frame.values[1:],
            "inhibit_threshold": rule.limits,
        }

    def _learn(self, frame: Frame, phase: str) -> None:
        """Fit on the frames before this one when that is due, and keep this one."""
        if frame.time >= self._fit_at - 1e-9 and phase == "train":
            self._rule.fit(self._least)
            self._fit_at = frame.time + _REFIT
            if not self._rule.fitted and not self._warned:
                self._warned = True
                log.warning(
                    "The baseline had too little clean signal to set thresholds, so they wait for "
                    "more. Check the electrodes with the `quality` step."
                )
        if frame.time < self._schedule.start + (self._fitted_at or 0.0):
            return  # a threshold must come from the filter that it will judge
        self._rule.remember(frame.values, not frame.cause and phase in ("baseline", "train"))

    def _schema(self, inhibits: list[str], channels: tuple[str, ...]) -> Schema:
        time, unit = ("time",), self._unit
        variables = {
            "phase": Variable(time, "str", about="baseline, train, rest or end"),
            "value": Variable(time, "float64", unit, "the smoothed reward measure, as shown"),
            "threshold": Variable(time, "float64", unit),
            "rewarded": Variable(time, "bool"),
            "score": Variable(time, "float64", "s", "time rewarded so far"),
            "level": Variable(time, about="value from 0 to 1, with the threshold at 0.5"),
            "inhibited": Variable(time, "bool", about="an inhibit is over its threshold"),
            "artefact": Variable(time, "bool", about="an artefact, a fault or a gap"),
            "cause": Variable(time, "str", about="of the artefact"),
            "block": Variable(time, "int32", about="training blocks begun"),
            "remaining": Variable(time, "float64", "s", "until the next phase"),
            "marker": Variable(time, "str", about="the phase that begins here"),
            "own_value": Variable(time, "float64", unit, "value, were there no sham"),
            "own_rewarded": Variable(time, "bool", about="rewarded, were there no sham"),
        }
        if inhibits:
            variables["inhibit_value"] = Variable(("time", "inhibit"))
            variables["inhibit_threshold"] = Variable(("time", "inhibit"))
        attrs = {
            "rate": self._frame_rate,
            "reward": self.reward,
            "direction": self.direction,
            "channels": list(channels),
            "blocks": self.blocks or 0,
            "sham": self.sham or "",
        }
        return Schema(variables, {"inhibit": inhibits} if inhibits else {}, attrs=attrs)


def _unit(measure: list[Term]) -> str:
    first, last = measure[0].unit, measure[-1].unit
    if len(measure) == 1:
        return first
    return "" if first == last else f"({first or 1})/({last or 1})"
