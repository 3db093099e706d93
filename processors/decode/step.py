"""The `decode` step."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from msgspec import Meta

from processors.decode.bandpower import BANDS, BandPower
from processors.decode.cca import Cca
from processors.decode.lessons import TMAX, TMIN, WINDOW, Timing, sound_channels
from processors.decode.model import Model
from processors.decode.scoring import Scoring
from processors.epochs.cues import Cue, CuedStep, Cues
from processors.epochs.trials import BAD_SAMPLE, Length, Trial, Trials
from streamer.channels.description import Description
from streamer.chunk import Chunk
from streamer.errors import NeurotideError, listed, log
from streamer.history import window_stops
from streamer.result import Array, Result, Schema, Variable, channel_attrs
from streamer.step import Context, Positive, setting

if TYPE_CHECKING:
    import xarray as xr

    from processors.decode.calibration import Calibration

_FLICKER_TMAX = 3.0


@dataclass(kw_only=True)
class Decode(CuedStep):
    """The probability of each condition, from the latest window. With `events` it scores itself."""

    use = "decode"
    model: str | None = setting(
        None, "A file from `neurotide train`, which fixes the channels and the default times."
    )
    calibration: Positive | None = setting(
        None, "Without a model, how long to train on `events` at the start.", unit="s"
    )
    freqs: list[Positive] | dict[str, Positive] | None = setting(
        None, "Flicker frequencies to tell apart, as a list or by condition.", unit="Hz"
    )
    window: Length | None = setting(
        None, "How much signal a decision looks at. The default is 2.", unit="s"
    )
    hop: Length = setting(0.1, "The time between decisions.", unit="s")
    tmin: float | None = setting(
        None, "When training or scoring starts after a cue. The default is 0.5.", unit="s"
    )
    tmax: float | None = setting(
        None,
        "When training or scoring ends after a cue. The default is 4, or 3 for flicker.",
        unit="s",
    )
    bands: list[tuple[float, float]] | None = setting(
        None, "The edges of the bands for `calibration`. By default 8–13 and 13–30.", unit="Hz"
    )
    harmonics: Annotated[int, Meta(ge=1, le=10)] = setting(
        2, "How many multiples of each of `freqs` are sought."
    )

    def setup(self, context: Context) -> Schema:
        self._check_settings()
        whole, self._rate = context.description, context.description.rate
        model = None if self.model is None else Model.load(Path(self.model).expanduser())
        self._picks = model.picks(whole) if model else sound_channels(whole, self.channels)
        signal = whole.pick(self._picks)
        self._timing = timing = self._timing_for(model)
        self._cues = None if self.events is None else Cues(self, context)
        self._calibration: Calibration | None = None
        self._news: dict[str, Array] = {}  # standing variables that have yet to go out
        self._ready_from: float = 0
        self._decoder: BandPower | Cca
        if self.freqs is not None:
            freqs = _named(self.freqs)
            self._names = list(freqs)
            self._decoder = Cca(list(freqs.values()), self.harmonics, signal, timing.length)
        elif model:
            self._names, self._decoder = model.conditions, BandPower(model.bands, signal)
            self._use(model)
        else:
            from processors.decode import calibration  # scikit-learn is slow to import

            self._names = self._cues.names if self._cues else []
            self._decoder = BandPower(BANDS if self.bands is None else self.bands, signal)
            self._calibration = calibration.Calibration(
                self.calibration or 0.0, self._names, signal, self._decoder, timing
            )
            self._ready_from = np.inf
        self._order = self._places_of(self._cues.names if self._cues else [])
        self._trials = Trials(timing.lags, self._decoder.width, whole.rate)
        self._scoring = Scoring(self._names, whole.rate)
        self._hop, self._marked_bad = max(1, round(self.hop * whole.rate)), bool(signal.bads)
        self.inputs = self._cues.inputs if self._cues else ()
        self.heavy, self.delay = self._calibration is not None, self._decoder.delay
        return self._schema(signal)

    def process(self, chunk: Chunk) -> Result | None:
        self._trials.append(self._decoder.prepare(chunk.pick(self._picks)))
        trials = self._trials.take(self._cues.in_samples(chunk)) if self._cues else []
        self._study(trials)
        rows = []
        for stop in window_stops(chunk, self._timing.length, self._hop):
            if window := self._trials.history.window(stop - self._timing.length, stop):
                if self._calibration and (model := self._calibration.model_at(stop, self._called)):
                    self._use(model)
                    self._calibration, self._ready_from = None, stop
                rows.append(self._row(window))
        self._score(trials)
        return self._result(rows)

    def receive(self, name: str, result: Result) -> Result | None:
        trials = self._trials.take(self._cues.in_markers(result)) if self._cues else []
        self._study(trials)
        self._score(trials)
        return self._result([])

    def cut(self) -> Result | None:
        self._decoder.cut()
        self._score(self._trials.cut())
        return None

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

    def _use(self, model: Model) -> None:
        assert isinstance(self._decoder, BandPower)
        self._decoder.use(model)
        self._news |= {"patterns": np.array(model.patterns), "accuracy": np.array(model.score)}

    def _row(self, window: Chunk) -> dict[str, Any]:
        count, ready = len(self._names), self._calibration is None
        outcome = self._decoder(window.data) if ready else None
        probability, score = outcome or (np.full(count, 1 / count), np.full(count, np.nan))
        return {
            "time": (window.stop - 1) / self._rate,
            "probability": probability,
            "score": score,
            "label": self._names[probability.argmax()] if outcome else "",
            "ready": ready,
            "bad": window.bad is not None or self._marked_bad or (ready and not outcome),
        }

    def _result(self, rows: list[dict[str, Any]]) -> Result | None:
        if not rows and not self._news:
            return None
        values, self._news = self._news, {}
        values |= {key: np.array([row[key] for row in rows]) for key in (rows[0] if rows else ())}
        return Result(values.pop("time", np.empty(0)), values)

    def _study(self, trials: list[Trial]) -> None:
        for cue, samples, _ in trials:
            if self._calibration and samples and samples.bad is None:
                self._calibration.add(cue, samples)
                self._news["collected"] = np.array(self._calibration.counts)

    def _score(self, trials: list[Trial]) -> None:
        """Only trials that begin after the model was fitted, so that it has seen none of them."""
        for cue, samples, reason in trials:
            cue = Cue(cue.sample, self._order[cue.condition], cue.text)
            if samples is None or samples.bad is not None:
                self._scoring.skip(cue, reason or BAD_SAMPLE)
            elif samples.start < self._ready_from:
                self._scoring.skip(cue, "calibration")
            elif outcomes := list(filter(None, map(self._decoder, self._timing.windows(samples)))):
                self._scoring.score(cue, np.mean([p for p, _ in outcomes], axis=0))
                self._news["confusion"] = self._scoring.confusion.copy()
            else:
                self._scoring.skip(cue, "flat")

    def _check_settings(self) -> None:
        if sum(way is not None for way in (self.model, self.calibration, self.freqs)) != 1:
            raise NeurotideError(
                "Give exactly one of `model` (a file from `neurotide train`), `calibration` "
                "(seconds of trials to train on) and `freqs` (of flicker, for SSVEP)."
            )
        if self.model is not None and self.channels is not None:
            raise NeurotideError("The model fixes the channels. Leave `channels` out.")
        if self.calibration is None and self.bands is not None:
            raise NeurotideError("`bands` is for `calibration` alone. Leave it out.")

    def _timing_for(self, model: Model | None) -> Timing:
        usual = (WINDOW, TMIN, TMAX if self.freqs is None else _FLICKER_TMAX)
        window, tmin, tmax = (model.window, model.tmin, model.tmax) if model else usual
        window, tmin = self.window or window, tmin if self.tmin is None else self.tmin
        tmax = max(tmax, tmin + window) if self.tmax is None else self.tmax
        return Timing(window, tmin, tmax, self._rate)

    def _places_of(self, cued: list[str]) -> list[int]:
        """Where each condition of `events` stands among the decoder's."""
        if strange := [name for name in cued if name not in self._names]:
            raise NeurotideError(
                f"`events` has the condition '{strange[0]}', and the decoder knows "
                f"{listed(self._names)}. Give the markers by those names, as "
                f'events = {{"{self._names[0]}" = "{strange[0]}"}}.'
            )
        return [self._names.index(name) for name in cued]

    def _schema(self, signal: Description) -> Schema:
        each, flicker = ("time", "condition"), self.freqs is not None
        variables = {
            "label": Variable(("time",), "str", about="the likeliest condition"),
            "probability": Variable(each),
            "ready": Variable(("time",), "bool", about="false during calibration"),
            "bad": Variable(("time",), "bool", about="flat, or touched by a bad sample"),
            "score": Variable(each, about="canonical correlation" if flicker else "discriminant"),
            "confusion": Variable(("condition", "decided"), "int64", about="cued trials"),
        }
        coords: dict[str, Any] = {"condition": self._names, "decided": self._names}
        attrs = {"method": "cca" if flicker else "csp-lda", "window": self._timing.window}
        if isinstance(self._decoder, BandPower):
            variables |= {
                "patterns": Variable(
                    ("band", "component", "channel"), about="field of each source"
                ),
                "accuracy": Variable((), about="cross-validated in training"),
                "collected": Variable(("condition",), "int64", about="calibration trials"),
            }
            coords["band"] = [f"{low:g}-{high:g} Hz" for low, high in self._decoder.bands]
            coords["channel"] = signal.labels
            attrs |= {"calibration": self.calibration or 0.0, **channel_attrs(signal)}
        return Schema(variables, coords, attrs=attrs | {"hop": self._hop / self._rate})


def _named(freqs: list[float] | dict[str, float]) -> dict[str, float]:
    table = freqs if isinstance(freqs, dict) else {f"{hz:g} Hz": hz for hz in freqs}
    if not 2 <= len(set(table.values())) == len(freqs):
        raise NeurotideError("`freqs` must hold two frequencies or more, and each only once.")
    return table
