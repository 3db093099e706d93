"""The settings of `decode`, and the decoder that they stand for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta

from processors.decode.cca import Cca
from processors.decode.lessons import Lesson, decoder_for, sound_channels, usual_times
from processors.decode.model import EstimatorModel, Model, NetworkModel, load
from processors.decode.own import Network
from processors.decode.timing import USUAL, Timing
from processors.decode.trained import Trained
from processors.epochs.cues import Codes, CuedStep, conditions, spellings
from processors.epochs.trials import Length
from streamer.chunk import Picks
from streamer.errors import NeurotideError, log
from streamer.step import Context, Positive, setting

_FLICKER_TMAX = 3.0


@dataclass(kw_only=True)
class Settings(CuedStep):
    model: Any = setting(
        None,
        "A file from `neurotide train`, which fixes the channels and the default times; an ONNX "
        "file; or what `neurotide.train` gives.",
    )
    calibration: Positive | None = setting(
        None, "Without a model, how long to train on `events` at the start.", unit="s"
    )
    method: Literal["csp", "tangent", "erp"] | None = setting(
        None, "What `calibration` fits: `csp`, which is the default, `tangent` or `erp`."
    )
    freqs: list[Positive] | dict[str, Positive] | None = setting(
        None, "Flicker frequencies to tell apart, as a list or by condition.", unit="Hz"
    )
    adapt: bool | Literal["trials"] | None = setting(
        None,
        "Whether a `tangent` decoder recentres on the signal so far, as it does by default. With "
        "`trials` it also learns from `events`.",
    )
    min_confidence: Annotated[float, Meta(gt=0, lt=1)] | None = setting(
        None,
        "The `confidence` under which it declines to decide. For `choices` the default is 0.99.",
        unit="",
    )
    choices: dict[str, Codes] | None = setting(
        None,
        "For an `erp` decoder: each item, and the markers of the flashes that show it.",
        unit="",
    )
    window: Length | None = setting(
        None, "How much signal a decision looks at. The default is 2.", unit="s"
    )
    hop: Length = setting(0.1, "The time between decisions.", unit="s")
    tmin: float | None = setting(
        None,
        "When training or scoring starts after a cue. The default is 0.5, or 0 for `erp`.",
        unit="s",
    )
    tmax: float | None = setting(
        None,
        "When training or scoring ends after a cue. By default 4; 3 for flicker; 0.8 for `erp`.",
        unit="s",
    )
    bands: list[tuple[float, float]] | None = setting(
        None, "The edges of the bands for `calibration`. By default the method's own.", unit="Hz"
    )
    harmonics: Annotated[int, Meta(ge=1, le=10)] = setting(
        2, "How many multiples of each of `freqs` are sought."
    )

    def resolve(self, context: Context) -> tuple[Picks, Lesson, Model | None]:
        self._check()
        given = self.model.model if isinstance(self.model, Trained) else self.model
        if isinstance(given, str | Path):
            path = Path(given).expanduser()
            given = Network.read(path) if path.suffix.casefold() == ".onnx" else load(path)
        model: Model | None
        if isinstance(given, Model):
            picks, lesson, model = *self._of_model(given, context), given
        elif given is None or isinstance(given, Network):
            picks, lesson = self._of_settings(given or self.method or "csp", context)
            model = NetworkModel(**lesson.common(), network=given.graph) if given else None
        else:
            raise NeurotideError(
                f"`model` cannot be a {type(given).__name__}. Give a file's path, or fit an "
                "estimator with neurotide.train(recordings, events, method=estimator)."
            )
        self._check_for(lesson)
        return picks, lesson, model

    def _of_model(self, model: Model, context: Context) -> tuple[Picks, Lesson]:
        if self.channels is not None:
            raise NeurotideError("The model fixes the channels. Leave `channels` out.")
        signal = context.description.pick(picks := model.picks(context.description))
        if complaint := model.complaint(list(context.before)):
            log.warning("Step '%s': %s", self.name or self.use, complaint)
        timing = self._timing_for(
            (model.window, model.tmin, model.tmax), signal.rate, model.per_cue
        )
        method: Any = model.method.removesuffix("-lda")
        if isinstance(model, EstimatorModel | NetworkModel):
            method = Network(model.network) if isinstance(model, NetworkModel) else model.estimator
        if (model.per_cue or not isinstance(method, str)) and (
            abs(timing.length - model.window * model.rate) > 1.5
        ):
            raise NeurotideError(
                f"The model takes {model.window:g} s. Leave `window`, `tmin` and `tmax` out."
            )
        decoder = decoder_for(method, model.bands, signal, timing, model.per_cue)
        return picks, Lesson(decoder, signal, timing, {name: [] for name in model.conditions}, [])

    def _of_settings(self, method: Any, context: Context) -> tuple[Picks, Lesson]:
        signal = context.description.pick(
            picks := sound_channels(context.description, self.channels)
        )
        events = {} if self.events is None else conditions(self.events)
        if self.freqs is not None:
            freqs = _named(self.freqs)
            timing = self._timing_for((*USUAL[:2], _FLICKER_TMAX), signal.rate, False)
            cca = Cca(list(freqs.values()), self.harmonics, signal, timing.length)
            return picks, Lesson(cca, signal, timing, {name: [] for name in freqs}, [])
        timing = self._timing_for(usual_times(method, signal.rate), signal.rate, method == "erp")
        if isinstance(method, Network) and len(events) < 2:
            count = len(method(np.zeros((len(signal), timing.length))))
            events = {str(number): [] for number in range(max(2, count))}
        decoder = decoder_for(method, self.bands, signal, timing, False)
        return picks, Lesson(decoder, signal, timing, events, list(context.before))

    def _timing_for(self, usual: tuple[float, float, float], rate: float, per_cue: bool) -> Timing:
        window, tmin = self.window or usual[0], usual[1] if self.tmin is None else self.tmin
        tmax = tmin + window if per_cue else max(usual[2], tmin + window)
        return Timing(window, tmin, tmax if self.tmax is None else self.tmax, rate, per_cue)

    def _check(self) -> None:
        if sum(way is not None for way in (self.model, self.calibration, self.freqs)) != 1:
            raise NeurotideError(
                "Give exactly one of `model` (a file from `neurotide train`), `calibration` "
                "(seconds of trials to train on) and `freqs` (of flicker, for SSVEP)."
            )
        for name in ("bands", "method"):
            if self.calibration is None and getattr(self, name) is not None:
                raise NeurotideError(f"`{name}` is for `calibration` alone. Leave it out.")

    def _check_for(self, lesson: Lesson) -> None:
        decoder = lesson.decoder
        if self.adapt and not decoder.pace:
            raise NeurotideError(
                "Only a `tangent` decoder can `adapt`. Train one, or leave it out."
            )
        if self.calibration and decoder.pace and self.adapt not in (None, True):
            raise NeurotideError("With `calibration`, a `tangent` decoder recentres. Drop `adapt`.")
        if self.adapt == "trials" and self.events is None:
            raise NeurotideError('`adapt = "trials"` needs the cues. Name them in `events`.')
        if self.choices is None:
            return
        if not decoder.per_cue:
            raise NeurotideError(
                "`choices` needs a decoder of each cue. Train with `--method erp`."
            )
        cued = {} if self.events is None else conditions(self.events)
        flashes = {code for codes in self.choices.values() for code in spellings(codes)}
        if both := [code for codes in cued.values() for code in codes if code in flashes]:
            raise NeurotideError(
                f"The marker '{both[0]}' stands in `events` and in `choices`. Send one marker for "
                "what flashed, and another for whether it was a target."
            )


def _named(freqs: list[float] | dict[str, float]) -> dict[str, float]:
    table = freqs if isinstance(freqs, dict) else {f"{hz:g} Hz": hz for hz in freqs}
    if not 2 <= len(set(table.values())) == len(freqs):
        raise NeurotideError("`freqs` must hold two frequencies or more, and each only once.")
    return table
