"""The `emsica` step."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from processors.emsica.calibration import SAMPLES_EACH, Calibration
from processors.emsica.decompose import Reduction, Sources, decompose
from processors.emsica.model import (
    VARIABLES,
    VERSION,
    Model,
    columns_of,
    coordinates,
    load_model,
    mesh_values,
    typed,
)
from processors.emsica.stability import stability
from processors.head import load_head
from streamer.channels.description import Description
from streamer.channels.positions import place
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError, listed, log
from streamer.result import Array, Result, Schema, Variable, channel_attrs
from streamer.step import Context, Count, Positive, Step, setting

if TYPE_CHECKING:
    import xarray as xr

COMPONENTS = 20
_LATER, _PACE = 1.0, 0.05  # seconds of activations before the refits begin, and for each part


@dataclass(kw_only=True)
class Emsica(Step):
    """Independent components with maps on the cortex, fitted once and then followed."""

    use = "emsica"
    head: str = setting(
        "template", "`template`, or the path of an MNE forward solution or a Brainstorm head model."
    )
    calibration: Positive | Literal["all"] = setting(
        30.0,
        "How long to fit on before activations start. `all` fits on a whole file, and starts at "
        "its first sample.",
        unit="s",
    )
    components: Count | None = setting(
        None, "How many to find. By default 20, or as many as the data allow."
    )
    model: str | None = setting(
        None,
        "A saved model or results file to use instead of a fit, with its own head and channels.",
    )

    def setup(self, context: Context) -> Schema:
        self._rate, self._start = context.description.rate, 0
        self._news: Mapping[str, Array] = {}
        self._pending: tuple[Sources, Calibration] | None = None
        self._refits: Generator[float, None, Floats] | None = None
        self._parts = 0
        if self.model:
            self._load(self.model, context.description)
        else:
            self._prepare(context)
        self.heavy = self._pending is not None
        rows = {
            "activation": Variable(("time", "component"), about="of unit variance in calibration"),
            "bad": Variable(("time",), "bool", about="touched by a bad sample"),
        }
        attrs = {"rate": self._rate, "start": self._start / self._rate, "model_version": VERSION}
        labels: dict[str, Any] = coordinates(self._signal.labels, self._count)
        return Schema(rows | VARIABLES, labels, attrs=attrs | channel_attrs(self._signal))

    def process(self, chunk: Chunk) -> Result | None:
        if not len(chunk):
            return None
        chunk, first = chunk.pick(self._picks), max(0, self._start - chunk.start)
        if self._pending:
            sources, calibration = self._pending
            calibration.add(chunk.rows(0, first))
            if chunk.stop >= self._start:
                self._fit(sources, calibration, self._count)
        else:
            self._refit(((chunk.start - self._start) / self._rate - _LATER) / _PACE)
        chunk = chunk.rows(first, len(chunk))
        if not len(chunk) and not self._news:
            return None
        bad = np.full(len(chunk), self._spoilt)
        if chunk.bad is not None:
            bad |= (chunk.bad & self._unmixing.any(axis=1)).any(axis=1)
        values = {"activation": chunk.data @ self._unmixing, "bad": bad, **self._news}
        self._news = {}
        return Result(np.arange(chunk.start, chunk.stop) / self._rate, values)

    def cut(self) -> Result | None:
        if self._refits is None:
            return None
        self._refit(np.inf)  # this may be the end
        nothing = {"activation": np.empty((0, self._count)), "bad": np.empty(0, bool)}
        values, self._news = nothing | dict(self._news), {}
        return Result(np.empty(0), values)

    def _refit(self, parts: float) -> None:
        """Go on with `stability` until so many parts are done. None holds the activations long."""
        while self._refits is not None and self._parts < parts:
            self._parts += 1
            try:
                next(self._refits)
            except StopIteration as end:
                self._refits, self._news = None, {**self._news, "stability": end.value}

    def summary(self) -> Mapping[str, "xr.Dataset"]:
        if self._pending:
            log.warning(
                "The signal ended within the %g s of `calibration`, so EMSICA was not fitted.",
                self._start / self._rate,
            )
        return {}

    def _load(self, path: str, description: Description) -> None:
        model = load_model(path)
        if self.components not in (None, model.components):
            raise NeurotideError(
                f"`components` is {self.components}, and the model has {model.components}. Leave "
                "it out, or fit a new model."
            )
        self._picks = columns_of(model.labels, description)
        self._signal = description.pick(self._picks)
        self._adopt(model)
        if self._spoilt:
            log.warning(
                "The model needs channels that are marked bad (%s), so every activation is too. "
                "Fit a new model without them.",
                listed(sorted(self._signal.bads)),
            )

    def _prepare(self, context: Context) -> None:
        if self.calibration == "all" and context.recording is None:
            raise NeurotideError(
                '`calibration = "all"` needs a whole file, as `analyze` has. On a live stream give '
                "seconds, such as 60, or a saved `model`."
            )
        head = load_head(self.head, context.description, self.channels)
        rank, self._picks = head.sensors.rank, head.sensors.picks
        self._signal = context.description.pick(self._picks)
        if (self.components or 0) > rank:
            raise NeurotideError(
                f"`components` is {self.components}, and these {len(self._picks)} channels have "
                f"rank {rank}. Set it to {rank} or fewer."
            )
        calibration = Calibration(self._rate, head.sensors.types)
        if self.calibration == "all":
            assert context.recording is not None
            for chunk in context.recording():
                calibration.add(chunk.pick(self._picks))
            self._fit(Sources(head), calibration, self.components)
            self._refit(np.inf)
            return
        self._start = round(self.calibration * self._rate)
        most = calibration.most_components(self._start)
        # The default leaves room for a quarter of the calibration to be bad.
        self._count = self.components or max(1, min(COMPONENTS, rank, most * 3 // 4))
        _check_enough(calibration, self._count, most, f"`calibration` is {self.calibration:g} s")
        if context.recording is not None:
            self._check_length(context)
        self._pending, self._spoilt = (Sources(head), calibration), False
        self._unmixing = np.zeros((len(self._picks), self._count))
        blank = np.full((len(head.cortex), self._count), np.nan)
        self._news = typed(mesh_values(head.cortex) | {"maps": blank})

    def _check_length(self, context: Context) -> None:
        assert context.recording is not None
        stop = 0
        for chunk in context.recording():
            if (stop := chunk.stop) >= self._start:
                return
        raise NeurotideError(
            f"`calibration` is {self.calibration:g} s, and the recording lasts "
            f'{stop / self._rate:g} s. Set it to less, or to "all".'
        )

    def _fit(self, sources: Sources, calibration: Calibration, count: int | None) -> None:
        self._pending, clean = None, calibration.clean()
        seconds = len(clean.blocks)
        most = seconds * clean.blocks.shape[1] // SAMPLES_EACH
        cause = f"The calibration has {seconds} s of clean signal"
        _check_enough(calibration, count or 1, most, cause, clean.share)
        if clean.lost.any():
            lost = listed(np.array(self._signal.labels)[clean.lost])
            log.warning("Left out of EMSICA, being bad for most of the calibration: %s.", lost)
        if clean.share < 1:
            log.info("%.0f%% of the calibration was bad, and is left out.", 100 - 100 * clean.share)
        reduction = Reduction(sources, clean, count, min(COMPONENTS, most))
        model = decompose(reduction, clean, place(self._signal.labels, self._signal.positions))
        if blinks := np.flatnonzero(model.values["blink"]).tolist():
            log.info("EMSICA components that look like blinks: %s.", listed(map(str, blinks)))
        self._adopt(model)
        self._refits = stability(sources, clean, model)

    def _adopt(self, model: Model) -> None:
        self._news, self._count = model.values, model.components
        self._unmixing = np.ascontiguousarray(model.values["unmixing"].T)
        self._spoilt = bool(self._unmixing[self._signal.marked_bad()].any())


def _check_enough(
    calibration: Calibration, count: int, most: int, cause: str, share: float = 1.0
) -> None:
    if not share:
        raise NeurotideError(
            f"{cause}: it is flat, bad or broken by gaps. Check the electrodes, and calibrate on "
            f"{calibration.seconds_for(count)} s or more."
        )
    if count > most:
        fewer = f", or set `components` to {most} or fewer" if most else ""
        raise NeurotideError(
            f"{cause}, too little for {count} component{'s' * (count > 1)}. Calibrate on "
            f"{calibration.seconds_for(count, share)} s or more{fewer}."
        )
