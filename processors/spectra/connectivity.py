"""The `connectivity` step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from processors.fns.pairs import Pair, choose
from processors.spectra.bands import BANDS, edges_of, most_demanding
from processors.spectra.coupling import Envelopes, by_frequency
from processors.spectra.windows import Transform, Window, Windows, sizes
from streamer.chunk import Chunk
from streamer.errors import NeurotideError, log
from streamer.result import Array, Result, Schema, Variable, channel_attrs
from streamer.step import Context, Positive, Step, setting

if TYPE_CHECKING:
    import xarray as xr

_FEWEST = 3  # segments: with one, every pair has a coherence of 1
_MOST_VALUES = 1 << 25  # pairs × frequencies
_HEAVY = 5000  # pairs


@dataclass(kw_only=True)
class Connectivity(Step):
    """How closely pairs of channels keep their phases or their envelopes together, in bands."""

    use = "connectivity"
    measure: Literal["coherence", "imaginary", "plv", "wpli", "envelope"] = setting(
        "coherence",
        "`coherence`, its `imaginary` part, `plv`, `wpli`, or `envelope` correlation.",
    )
    pairs: Literal["all"] | list[Pair] = setting(
        "all", "Pairs of channel names, or `all` the pairs of `channels`."
    )
    bands: dict[str, tuple[float, float]] = setting(
        BANDS, "Each band's edges, both included.", unit="Hz"
    )
    window: Positive = setting(10.0, "The length of a window.", unit="s")
    hop: Positive = setting(1.0, "The time between windows.", unit="s")
    segment: Positive | None = setting(
        None,
        "The length of the segments that are compared. By default a tenth of `window`, up to 1 s, "
        "or what `bands` need.",
        unit="s",
    )

    def setup(self, context: Context) -> Schema:
        self._pairs = pairs = choose(context.description, self.channels, self.pairs, [])
        signal = context.description.pick(pairs.picks)
        self._rate, self._marked_bad = signal.rate, signal.marked_bad()
        edges = edges_of(self.bands, signal.rate)
        segment = self.segment or max(min(self.window / 10, 1.0), most_demanding(self.bands)[1])
        length, hop, size = sizes(self.window, self.hop, segment, self.bands, signal, _FEWEST)
        bins = edges * size / signal.rate
        first, last = np.ceil(bins[:, :1] - 1e-6).clip(1), np.floor(bins[:, 1:] + 1e-6)
        first = np.minimum(first, last)  # where rounding to samples has left a band no frequency
        used = range(int(first.min()), int(last.max()) + 1)
        if len(used) * len(pairs.labels) > _MOST_VALUES:
            raise NeurotideError(
                f"{len(pairs.labels):,} pairs at {len(used)} frequencies are too many. Choose "
                "fewer `channels` or `bands`, or a shorter `segment`."
            )
        inside = (first <= np.array(used)) & (np.array(used) <= last)
        self._means = (inside / inside.sum(axis=1, keepdims=True)).T.astype(np.float32)
        self._windows = Windows(length, hop, Transform(np.hanning(size), used, signal), signal)
        self._envelopes = None
        if self.measure == "envelope":
            self._envelopes = Envelopes(edges, length, signal.rate)
            self._envelopes(np.zeros((length, 1)), pairs.members[:0])  # compiles
        else:
            by_frequency(self.measure, np.zeros((1, 1, 1), np.complex64), pairs.members[:0])
        self.heavy, self._given = len(pairs.labels) > _HEAVY, False
        variables = {
            "value": Variable(("time", "pair", "band"), "float32", about=self.measure),
            "bad": Variable(("time", "pair"), "bool", about="a channel of the pair is bad"),
            "bad_channel": Variable(("time", "channel"), "bool", about="flat, NaN or marked bad"),
        }
        attrs = {
            "measure": self.measure,
            "window": length / signal.rate,
            "segment": size / signal.rate,
            "chance": self._chance(edges, length / signal.rate),
            "pairs": "all" if self.pairs == "all" else pairs.members.tolist(),
            "band_edges": {name: list(own) for name, own in self.bands.items()},
            **channel_attrs(signal),
        }
        coords = {"pair": pairs.labels, "band": list(self.bands), "channel": signal.labels}
        return Schema(variables, coords, attrs=attrs)

    def process(self, chunk: Chunk) -> Result | None:
        windows = self._windows.add(chunk.pick(self._pairs.picks)) if len(chunk) else ()
        rows = [((window.samples.stop - 1) / self._rate, *self._row(window)) for window in windows]
        if not rows:
            return None
        self._given = True
        time, value, bad = map(np.array, zip(*rows, strict=True))
        pairs = np.asarray(bad[:, self._pairs.members].any(axis=2))
        return Result(time, {"value": value, "bad": pairs, "bad_channel": bad})

    def cut(self) -> None:
        self._windows.cut()

    def summary(self) -> Mapping[str, "xr.Dataset"]:
        if not self._given:
            log.warning("No unbroken stretch filled the `window` of `connectivity`. Shorten it.")
        return {}

    def _row(self, window: Window) -> tuple[Array, Array]:
        members = self._pairs.members
        if self._envelopes:
            value = self._envelopes(window.samples.data, members)
        else:
            value = by_frequency(self.measure, window.spectra, members) @ self._means
        if window.spoilt.any():
            value[window.spoilt[members].any(axis=1)] = np.nan
        return value, window.spoilt | self._marked_bad

    def _chance(self, edges: Array, seconds: float) -> list[float]:
        """About the mean that unrelated Gaussian signals give, in each band."""
        if self.measure == "envelope":
            return [round(0.65 / math.sqrt(seconds * (high - low)), 3) for low, high in edges]
        factor = {"imaginary": 0.0, "wpli": 1.13}.get(self.measure, 0.91)
        return [round(factor / math.sqrt(len(self._windows.offsets)), 3)] * len(edges)
