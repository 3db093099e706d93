"""The `decode` step."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from processors.decode.calibration import Calibration
from processors.decode.cca import Cca
from processors.decode.choices import SURE, Choices
from processors.decode.decoder import Outcome, mean_outcome
from processors.decode.model import Model
from processors.decode.own import Own
from processors.decode.scoring import Scoring
from processors.decode.settings import Settings
from processors.decode.tangent import Tangent
from processors.epochs.cues import Cue, Cues
from processors.epochs.trials import BAD_SAMPLE, DUPLICATE, Trial, Trials
from streamer.chunk import Chunk
from streamer.errors import NeurotideError, listed, log
from streamer.history import window_stops
from streamer.result import Array, Result, Schema, Variable, channel_attrs
from streamer.step import Context

if TYPE_CHECKING:
    import xarray as xr


@dataclass(kw_only=True)
class Decode(Settings):
    """The probability of each condition, from the latest window or for each cue.

    With `events` it scores itself.
    """

    use = "decode"

    def setup(self, context: Context) -> Schema:
        self._picks, self._lesson, model = self.resolve(context)
        self._decoder, self._timing = self._lesson.decoder, self._lesson.timing
        signal, self._names = self._lesson.signal, list(self._lesson.events)
        self._rate, self._marked_bad = signal.rate, bool(signal.bads)
        self._follow_cues(context, model)
        seconds = self.calibration
        self._calibration = Calibration(seconds, self._lesson) if seconds else None
        self._news: dict[str, Array] = {}  # standing variables that have yet to go out
        self._ready_from, self._shares = np.inf if self._calibration else 0, np.empty(0)
        if model:
            self._use(model)
        self._trials = Trials(self._timing.lags, self._decoder.width, signal.rate)
        self._scoring = Scoring(self._names, signal.rate)
        self._hop = max(1, round(self.hop * signal.rate))
        self._whole: Cca | None = None  # a flicker too weak for a window may show in the trial
        if isinstance(self._decoder, Cca) and self.min_confidence and self._cues:
            self._whole = Cca(self._decoder.freqs, self.harmonics, signal, len(self._timing.lags))
        self.heavy = self._calibration is not None or isinstance(self._decoder, Own | Tangent)
        self.delay = self._decoder.delay + self._decoder.per_cue * max(0, self._timing.tmax)
        return self._schema()

    def process(self, chunk: Chunk) -> Result | None:
        self._trials.append(self._decoder.prepare(chunk.pick(self._picks)))
        trials = self._trials.take(self._cues.in_samples(chunk)) if self._cues else []
        self._study(trials)
        rows, length, pace = [], self._timing.length, self._decoder.pace
        decided = window_stops(chunk, length, self._hop)
        followed = window_stops(chunk, length, pace) if pace and self.adapt is not False else ()
        for stop in sorted({*decided, *followed}):
            if not (window := self._trials.history.window(stop - length, stop)):
                continue
            if stop in followed:
                self._decoder.follow(window)
            if stop in decided:
                if self._calibration and (model := self._calibration.model_at(stop, self._called)):
                    self._use(model)
                    self._calibration, self._ready_from = None, stop
                if not self._decoder.per_cue:
                    rows.append(self._row(stop - 1, window, self._calibration is None)[0])
        return self._result(rows, trials)

    def receive(self, name: str, result: Result) -> Result | None:
        trials = self._trials.take(self._cues.in_markers(result)) if self._cues else []
        self._study(trials)
        return self._result([], trials)

    def cut(self) -> Result | None:
        self._decoder.cut()
        return self._result([], self._trials.cut())

    def summary(self) -> Mapping[str, "xr.Dataset"]:
        if self._cues is None:
            return {}
        self._cues.report()
        if self._calibration:
            log.warning("Step '%s': %s", self._called, self._calibration.shortfall())
        elif self._scoring.confusion.any():
            log.info("Step '%s': %s", self._called, self._scoring.verdict())
        return {"trials": self._scoring.dataset()}

    @property
    def _called(self) -> str:
        return self.name or self.use

    def _follow_cues(self, context: Context, model: Model | None) -> None:
        events, self._choices = self.events, None
        if self.choices is not None:
            self._choices = Choices(self.choices, self.min_confidence or SURE, self._rate)
        elif events is None and model and model.per_cue:
            events = {name: list(codes) for name, codes in model.events.items()}
        flashes = self._choices.lit if self._choices else ()
        self._cues, self._order, self.inputs = None, list[int](), ()
        if events is not None or flashes:
            self._cues = Cues(replace(self, events=events), context, flashes)
            self._order = self._places_of([] if events is None else self._cues.names)
            self.inputs = self._cues.inputs

    def _use(self, model: Model) -> None:
        self._decoder.use(model)
        self._shares, self._news["accuracy"] = np.array(model.shares), np.array(model.score)
        if model.patterns:
            self._news["patterns"] = np.array(model.patterns)

    def _row(
        self, sample: int, window: Chunk | None, ready: bool
    ) -> tuple[dict[str, Any], Outcome | None]:
        count, outcome = len(self._names), self._decoder(window) if ready and window else None
        decision = outcome.decision(self._least) if outcome else None
        touched = window is None or window.bad is not None
        return {
            "time": sample / self._rate,
            "probability": outcome.probability if outcome else np.full(count, 1 / count),
            "score": outcome.score if outcome else np.full(count, np.nan),
            "confidence": outcome.confidence[outcome.best] if outcome else np.nan,
            "label": "" if decision is None else self._names[decision],
            "ready": ready,
            "bad": touched or self._marked_bad or (ready and not outcome),
        }, None if touched else outcome

    @property
    def _least(self) -> float | None:
        return None if self._choices else self.min_confidence

    def _cue_row(self, cue: Cue, samples: Chunk | None) -> dict[str, Any]:
        ready = cue.sample + self._timing.lags.start >= self._ready_from or not self.calibration
        row, outcome = self._row(cue.sample, samples, ready)
        if self._choices:
            row |= self._choices.add(cue, outcome.confidence if outcome else None, self._shares)
        return row | {"cue": cue.text}

    def _result(self, rows: list[dict[str, Any]], trials: list[Trial]) -> Result | None:
        for cue, samples, reason in trials:
            if cue.condition >= 0:
                self._score(cue._replace(condition=self._order[cue.condition]), samples, reason)
            shown = self._decoder.per_cue and (cue.condition < 0 or not self._choices)
            if shown and reason != DUPLICATE:
                rows.append(self._cue_row(cue, samples))
        if not rows and not self._news:
            return None
        values, self._news = self._news, {}
        values |= {key: np.array([row[key] for row in rows]) for key in (rows[0] if rows else ())}
        return Result(values.pop("time", np.empty(0)), values)

    def _study(self, trials: list[Trial]) -> None:
        for cue, samples, _ in trials:
            if cue.condition < 0 or not samples or samples.bad is not None:
                continue
            if self._calibration:
                self._calibration.add(cue, samples)
                self._news["collected"] = np.array(self._calibration.counts)
            elif self.adapt == "trials" and isinstance(self._decoder, Tangent):
                due, windows = self._timing.due(cue, samples), self._timing.windows(samples)
                self._decoder.study(due, self._order[cue.condition], windows)

    def _score(self, cue: Cue, samples: Chunk | None, reason: str) -> None:
        """Only trials that begin after the model was fitted, so that it has seen none of them."""
        if samples is None or samples.bad is not None:
            self._scoring.skip(cue, reason or BAD_SAMPLE)
        elif samples.start < self._ready_from:
            self._scoring.skip(cue, "calibration")
        elif outcomes := list(filter(None, map(self._decoder, self._timing.windows(samples)))):
            outcome = mean_outcome(outcomes)
            judged = (self._whole and self._whole(samples)) or outcome
            self._scoring.score(cue, outcome.probability, judged.decision(self._least))
            self._news["confusion"] = self._scoring.confusion.copy()
        else:
            self._scoring.skip(cue, "flat")

    def _places_of(self, cued: list[str]) -> list[int]:
        """Where each condition of `events` stands among the decoder's."""
        if strange := [name for name in cued if name not in self._names]:
            raise NeurotideError(
                f"`events` has the condition '{strange[0]}', and the decoder knows "
                f"{listed(self._names)}. Give the markers by those names, as "
                f'events = {{"{self._names[0]}" = "{strange[0]}"}}.'
            )
        return [self._names.index(name) for name in cued]

    def _schema(self) -> Schema:
        each, flicker, decoder = ("time", "condition"), self.freqs is not None, self._decoder
        variables = {
            "label": Variable(("time",), "str", about="the likeliest condition"),
            "probability": Variable(each),
            "confidence": Variable(("time",), about="the calibrated probability of the likeliest"),
            "ready": Variable(("time",), "bool", about="false during calibration"),
            "bad": Variable(("time",), "bool", about="flat, or touched by a bad sample"),
            "score": Variable(each, about="canonical correlation" if flicker else "discriminant"),
            "confusion": Variable(("condition", "decided"), "int64", about="cued trials"),
        }
        coords: dict[str, Any] = {"condition": self._names, "decided": self._names}
        attrs: dict[str, Any] = {"method": decoder.method, "window": self._timing.window}
        if not flicker:
            variables["accuracy"] = Variable((), about="cross-validated in training")
        if not flicker and not isinstance(decoder, Own):
            fields = Variable(("band", "component", "channel"), about="field of each source")
            collected = Variable(("condition",), "int64", about="calibration trials")
            variables |= {"patterns": fields, "collected": collected}
            coords["band"] = [f"{low:g}-{high:g} Hz" for low, high in decoder.bands]
            coords["channel"] = self._lesson.signal.labels
            attrs |= {"calibration": self.calibration or 0.0, **channel_attrs(self._lesson.signal)}
        if decoder.per_cue:
            variables["cue"] = Variable(("time",), "str", about="the marker's text or number")
        if self._choices:
            variables |= dict(Choices.VARIABLES)
            coords["item"] = self._choices.items
        return Schema(variables, coords, attrs=attrs | {"hop": self._hop / self._rate})
