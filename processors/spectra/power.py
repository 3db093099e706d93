"""The `power` step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from processors.epochs.cues import CuedStep, Cues, Events
from processors.spectra.aperiodic import aperiodic
from processors.spectra.bands import BANDS, edges_of, most_demanding
from processors.spectra.change import Change
from processors.spectra.windows import Transform, Window, Windows, sizes
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError, log
from streamer.result import Array, Result, Schema, Variable, channel_attrs
from streamer.step import Context, Positive, setting

if TYPE_CHECKING:
    import xarray as xr

_USUAL = (1.0, 40.0)  # Hz


@dataclass(kw_only=True)
class Power(CuedStep):
    """Welch's spectrum of each window, its power in bands, its peak and its 1/f exponent."""

    use = "power"
    bands: dict[str, tuple[float, float]] = setting(BANDS, "Each band's edges.", unit="Hz")
    window: Positive = setting(2.0, "The length of a window.", unit="s")
    hop: Positive = setting(0.25, "The time between windows.", unit="s")
    segment: Positive | None = setting(
        None,
        "The length of Welch's segments. By default half of `window`, or what `bands` need.",
        unit="s",
    )
    span: tuple[float, float] | None = setting(
        None,
        "The edges of the spectrum, and of what is read from it. By default 1–40 and the bands.",
        unit="Hz",
    )
    peak: tuple[float, float] | None = setting(
        None,
        "Where `peak_frequency` is sought, such as [7, 14]. By default all of `span`.",
        unit="Hz",
    )
    events: Events | None = setting(
        None, "The cues, as a list or a table of conditions, after which to give `change`.", unit=""
    )
    baseline: tuple[float, float] = setting(
        (-2.0, 0.0), "The stretch that `change` is measured against, from the cue.", unit="s"
    )
    tmax: float = setting(4.0, "The end of a trial, from the cue.", unit="s")

    def setup(self, context: Context) -> Schema:
        self._picks = context.description.select(self.channels)
        signal = context.description.pick(self._picks)
        self._rate, self._marked_bad = signal.rate, signal.marked_bad()
        edges = edges_of(self.bands, signal.rate)
        segment = self.segment or max(self.window / 2, most_demanding(self.bands)[1])
        length, hop, size = sizes(self.window, self.hop, segment, self.bands, signal, 1)
        low, high = self._span(edges)
        first, last = math.floor(low * size / self._rate), math.ceil(high * size / self._rate)
        taper = np.hanning(size + 1)[:-1]
        self._transform = Transform(taper, range(first, min(last, size // 2) + 1), signal)
        self._windows = Windows(length, hop, self._transform, signal)
        freqs = self._transform.freqs
        self._weights = np.array([_integral(freqs, *own) for own in (*edges, (low, high))])
        self._prepare_line(freqs, low, high)
        self._follow_cues(context)
        self._given = False
        return self._describe(signal, length)

    def process(self, chunk: Chunk) -> Result | None:
        if not len(chunk):
            return None
        own, values = chunk.pick(self._picks), {}
        rows = {(w.samples.stop - 1) / self._rate: self._row(w) for w in self._windows.add(own)}
        if self._cued:
            values = self._cued[1].add(own, self._cued[0].in_samples(chunk))
        for name in next(iter(rows.values()), ()):
            values[name], self._given = np.array([row[name] for row in rows.values()]), True
        return Result(np.array(list(rows)), values) if values else None

    def receive(self, name: str, result: Result) -> Result | None:
        assert self._cued
        values = self._cued[1].add(None, self._cued[0].in_markers(result))
        return Result(np.empty(0), values) if values else None

    def cut(self) -> Result | None:
        self._windows.cut()
        values = self._cued[1].cut() if self._cued else {}
        return Result(np.empty(0), values) if values else None

    def summary(self) -> Mapping[str, "xr.Dataset"]:
        if self._cued:
            self._cued[0].report()
            self._cued[1].ledger.report(self.name or self.use)
        if not self._given:
            log.warning("No unbroken stretch filled the `window` of `power`. Shorten it.")
        return {}

    def _span(self, edges: Floats) -> tuple[float, float]:
        nyquist = self._rate / 2
        usual = min(_USUAL[0], edges.min()), min(max(_USUAL[1], edges.max()), nyquist)
        low, high = self.span or usual
        if not 0 <= low <= edges.min() < edges.max() <= high <= nyquist:
            raise NeurotideError(
                f"`span` must hold the bands ({edges.min():g}–{edges.max():g} Hz), and end at the "
                f"Nyquist frequency ({nyquist:g} Hz) or below. Change it, or `bands`."
            )
        return low, high

    def _follow_cues(self, context: Context) -> None:
        self._cued: tuple[Cues, Change] | None = None
        if self.events is not None:
            cues, bands = Cues(self, context), self._weights[:-1]
            change = Change(
                cues.names, self.baseline, self.tmax, self._transform, bands, self._rate
            )
            self._cued, self.inputs = (cues, change), cues.inputs
        elif self.trigger:
            raise NeurotideError("`trigger` needs `events`. Name the codes of the cues.")

    def _prepare_line(self, freqs: Floats, low: float, high: float) -> None:
        fitted = np.flatnonzero((freqs > 0) & (freqs >= low - 1e-9) & (freqs <= high + 1e-9))
        self._fitted, freqs = slice(fitted[0], fitted[-1] + 1), freqs[fitted]
        below, above = self.peak or (0, np.inf)
        sought = np.flatnonzero((freqs >= below) & (freqs <= above))
        if not len(sought):
            raise NeurotideError(
                f"`peak` holds no frequency of the spectrum. Widen it, within {low:g}–{high:g} Hz."
            )
        self._freqs, self._sought = freqs, (int(sought[0]), int(sought[-1]) + 1)
        self._line(np.zeros((1, len(freqs))))  # compiles

    def _line(self, logs: Floats) -> tuple[Floats, Floats]:
        if len(self._freqs) < 3:
            return np.full(len(logs), np.nan), np.full(len(logs), np.nan)
        return aperiodic(self._freqs, logs, *self._sought)

    def _row(self, window: Window) -> dict[str, Array]:
        density = self._transform.density(window.spectra)
        power = density @ self._weights.T
        with np.errstate(divide="ignore", invalid="ignore"):
            logs, relative = np.log(density[:, self._fitted]), power[:, :-1] / power[:, -1:]
        peak, exponent = self._line(logs)
        return {
            "power": power[:, :-1],
            "relative": relative,
            "spectrum": density.astype(np.float32),
            "peak_frequency": peak,
            "exponent": exponent,
            "bad": window.spoilt | self._marked_bad,
        }

    def _describe(self, signal: Description, length: int) -> Schema:
        each, unit = ("time", "channel"), signal.units[0]
        squared = f"{unit}^2" if unit.isalpha() else f"({unit})^2"
        squared = squared if len(set(signal.units)) == 1 and unit else "channel unit^2"
        variables = {
            "power": Variable((*each, "band"), unit=squared, about="in each band"),
            "relative": Variable((*each, "band"), about="share of the power in the span"),
            "spectrum": Variable((*each, "freq"), "float32", f"{squared}/Hz", "power density"),
            "peak_frequency": Variable(each, unit="Hz", about="highest over the 1/f line"),
            "exponent": Variable(each, about="of the 1/f line"),
            "bad": Variable(each, "bool", about="flat, marked bad, or touched by a bad sample"),
        }
        coords: dict[str, Any] = {"channel": signal.labels, "band": list(self.bands)}
        coords["freq"] = self._transform.freqs
        if self._cued:
            variables |= dict(Change.VARIABLES)
            coords |= self._cued[1].ledger.coords | {"lag": self._cued[1].lags}
        attrs = {
            "window": length / self._rate,
            "segment": self._transform.length / self._rate,
            "band_edges": {name: list(edges) for name, edges in self.bands.items()},
            **channel_attrs(signal),
        }
        return Schema(variables, coords, {"freq": "Hz", "lag": "s"}, attrs)


def _integral(freqs: Floats, low: float, high: float) -> Floats:
    """(freq,): the weights that integrate a spectrum, drawn with straight lines, over a band."""
    step = freqs[1] - freqs[0]
    reach = ((np.array([[low], [min(high, freqs[-1])]]) - freqs) / step).clip(-1, 1)
    return step * np.diff(reach - reach * abs(reach) / 2, axis=0)[0]
