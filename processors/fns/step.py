"""The `fns` step."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from msgspec import Meta

from processors.fns import reference
from processors.fns.comparison import FEWEST, Comparison, Moments, measures
from processors.fns.correlator import Correlator, Size, flat
from processors.fns.coupling import Coupling
from processors.fns.pairs import Pair, choose
from processors.fns.sizes import check_memory, in_seconds, samples, size_for
from processors.fns.spectrum import Spectrum
from processors.fns.trials import Average, Cues
from streamer.channels.description import Description
from streamer.chunk import Chunk
from streamer.errors import NeurotideError, log
from streamer.history import History, window_stops
from streamer.result import Array, Result, Schema, Variable, channel_attrs
from streamer.step import MARKER_PATIENCE, Compiled, Context, Positive, Step, setting

if TYPE_CHECKING:
    import xarray as xr

Seconds = Annotated[float, Meta(ge=0)]


@dataclass(kw_only=True)
class Fns(Step, Compiled):
    """Flicker-noise spectroscopy cross-correlators q(τ, θ)."""

    use = "fns"
    heavy = True
    pairs: Literal["all"] | list[Pair] = setting(
        "all", "Pairs of channel names, or `all` the pairs of `channels`."
    )
    window: Positive = setting(1.69, "The length T of a window.", unit="s")
    hop: Positive = setting(1.0, "The time between windows.", unit="s")
    tau_max: Positive | None = setting(
        None,
        "The longest time scale τ. It defaults to a quarter of `window`, up to 512 samples.",
        unit="s",
    )
    theta_max: Seconds | None = setting(
        None,
        "The longest delay θ, with the default of `tau_max`. Their sum may be half of `window`.",
        unit="s",
    )
    surfaces: list[Pair] | None = setting(
        None, "The pairs that give `q`. By default those listed, or three of `all`."
    )
    mains: Literal[50, 60] | None = setting(
        None,
        "The mains frequency that `high_share_no_mains` leaves out. By default both 50 and 60.",
        unit="Hz",
    )
    marker: str | int | list[str | int] | None = setting(
        None, "Take a window at each of these markers, instead of each `hop`."
    )
    offset: float = setting(0.0, "The time from a marker to its window's start.", unit="s")
    average: bool = setting(
        True, "With `marker`, correlate the mean of the trials so far, not each trial."
    )
    # Not `Positive`: msgspec 0.23 crashes on a constrained number in a union with a tuple.
    baseline: float | tuple[float, float] | None = setting(
        None, "The start and end, or just the end, of a stretch to compare with.", unit="s"
    )
    reference: str | None = setting(None, "A results file to compare with.")

    def setup(self, context: Context) -> Schema:
        stream = context.description
        self._rate = rate = stream.rate
        self._size = size = size_for(self.window, self.tau_max, self.theta_max, rate)
        self._pairs = pairs = choose(stream, self.channels, self.pairs, self.surfaces)
        self._hop = samples(self.hop, rate)
        if self._hop < 1:
            raise NeurotideError(
                f"`hop` is less than a sample. Set it to {in_seconds(1, rate)} s or more."
            )
        self._cues = self._make_cues()
        held = samples(MARKER_PATIENCE + max(-self.offset, 0), rate) + 1 if self._cues else 0
        check_memory(size, None if self._cues else self._hop, held, pairs, rate)

        signal = stream.pick(pairs.picks)
        self.inputs = ("markers",) if self._cues else ()
        self._average = Average(len(signal), size.window) if self._cues and self.average else None
        self._comparison = self._make_comparison(signal)
        self._history = History(size.window + held, len(signal), rate)
        self._marked_bad = signal.marked_bad()
        self._spectrum = Spectrum(size.window, rate, (self.mains,) if self.mains else (50, 60))
        self._correlator = Correlator(size, pairs.members, pairs.kept, context.cores)
        self._coupling = Coupling(pairs.members, len(signal), size.window, self._spectrum)
        self._given = 0
        self._schema = self._describe(signal)
        return self._schema

    def compile(self) -> None:
        Correlator(Size(8, 2, 2), np.zeros((1, 2), np.int64), [0])(np.eye(1, 8), np.zeros(1, bool))
        self._coupling.compile()

    def process(self, chunk: Chunk) -> Result | None:
        if not len(chunk):
            return None
        self._history.append(chunk.pick(self._pairs.picks))
        if self._cues:
            return self._result(self._cues.due(chunk.stop))
        return self._result(window_stops(chunk, self._size.window, self._hop))

    def receive(self, name: str, result: Result) -> Result | None:
        assert self._cues
        self._cues.add(result)
        return self._result(self._cues.due(self._history.stop))

    def cut(self) -> None:
        self._history.clear()
        if self._comparison:
            self._comparison.cut()

    def summary(self) -> Mapping[str, "xr.Dataset"]:
        if self._cues:
            self._cues.report()
        elif not self._given:
            log.warning(
                "FNS gave nothing: no unbroken stretch filled a window of %g s. Shorten `window`.",
                self.window,
            )
        if self._comparison is None:
            return {}
        if self._given and not self._comparison.compared:
            log.warning("FNS compared nothing: it needs sound windows in `baseline` and after it.")
        return {"comparison": self._comparison.summary(self._pairs.labels)}

    def _result(self, stops: Iterable[int]) -> Result | None:
        times, rows = [], []
        for stop in stops:
            if (window := self._history.window(stop - self._size.window, stop)) is not None:
                times.append((stop - 1) / self._rate)
                rows.append(self._row(window))
            elif self._cues:
                self._cues.skip()
        if not rows:
            return None
        self._given += len(rows)
        values = {
            name: np.array([row[name] for row in rows], variable.dtype)
            for name, variable in self._schema.variables.items()
        }
        return Result(np.array(times), values)

    def _row(self, chunk: Chunk) -> dict[str, Any]:
        window = np.array(chunk.data.T, order="C")
        void = flat(window, self._size)
        if chunk.bad is not None:
            void |= chunk.bad.any(axis=0)
        row: dict[str, Any] = {"skipped": self._cues.skipped} if self._cues else {}
        self._coupling.add(window, void, chunk.start)
        row["p_value"], row["lagged"] = self._coupling.p_value, self._coupling.lagged
        if self._average:
            window = self._average.add(window, void)
            void = flat(window, self._size)
            row["trials"] = self._average.counts
        frame = self._correlator(window, void)
        window -= window.mean(axis=1, keepdims=True)
        window[void] = np.nan
        row |= frame._asdict() | {"lag": frame.lag / self._rate, "waveform": window}
        row["spectrum"], row["high_share"], row["high_share_no_mains"] = self._spectrum(window)
        row["bad_channel"] = void | self._marked_bad
        row["bad"] = row["bad_channel"][self._pairs.members].any(axis=1)
        return row | self._compare(row, chunk)

    def _compare(self, row: Mapping[str, Array], chunk: Chunk) -> dict[str, Array]:
        if self._comparison is None:
            return {}
        start, stop = self._baseline
        if chunk.stop > stop:
            return self._comparison.compare(measures(row))
        if chunk.start >= start:
            self._comparison.reference.add(measures(row))
        return self._comparison.pending()

    def _make_cues(self) -> Cues | None:
        if self.marker is None:
            if self.offset:
                raise NeurotideError(
                    "`offset` counts from a marker. Set `marker`, or leave it out."
                )
            return None
        labels = self.marker if isinstance(self.marker, list) else [self.marker]
        if not labels:
            raise NeurotideError("`marker` is empty. Name a marker, or leave it out.")
        return Cues(list(map(str, labels)), self.offset, self._size.window, self._rate)

    def _make_comparison(self, signal: Description) -> Comparison | None:
        self._baseline = (0, 0)
        fresh = 1.0 if self._cues else min(self._hop / self._size.window, 1.0)
        if self.reference is not None:
            if self.baseline is not None:
                raise NeurotideError("There is both a `baseline` and a `reference`. Keep one.")
            names = [(signal.labels[i], signal.labels[j]) for i, j in self._pairs.members]
            path = Path(self.reference).expanduser()
            theirs = reference.read(path, self.name or self.use, self._attrs(), names)
            return Comparison(theirs, fresh, self._average is not None, self._rate)
        if self.baseline is None:
            return None
        if self._average:
            raise NeurotideError(
                "An average over all trials has no `baseline` stretch. Set average = false, or "
                "compare with another recording through `reference`."
            )
        span = self.baseline if isinstance(self.baseline, tuple | list) else (0, self.baseline)
        if not 0 <= span[0] < span[1]:
            raise NeurotideError(
                f"`baseline` runs from {span[0]:g} to {span[1]:g} s. Give its start and its end, "
                "in seconds from the first sample, as [0, 30]."
            )
        start, stop = self._baseline = samples(span[0], self._rate), samples(span[1], self._rate)
        length, hop = self._size.window, 1 if self._cues else self._hop
        hops = math.ceil(start / hop) + math.ceil((FEWEST - 1) * length / min(hop, length))
        if stop < (least := hops * hop + length):
            raise NeurotideError(
                f"`baseline` is too short to show how the pairs vary. Set it to [{span[0]:g}, "
                f"{in_seconds(least, self._rate)}] at least; 30 s or more is better."
            )
        return Comparison(Moments(len(self._pairs.labels), fresh), fresh, False, self._rate)

    def _attrs(self) -> dict[str, Any]:
        """The settings as they were rounded to samples."""
        rows = "averages" if self._average else "trials" if self._cues else "windows"
        seconds = {name: count / self._rate for name, count in self._size._asdict().items()}
        return {"rows": rows, "rate": self._rate, **seconds}

    def _describe(self, signal: Description) -> Schema:
        pairs, size = self._pairs, self._size
        pair, channel = ("time", "pair"), ("time", "channel")
        unit = signal.units[0] if len(set(signal.units)) == 1 else "channel unit"
        share = "share of power at 50-100 Hz"
        variables = {
            "asymmetry": Variable(pair, about="asymmetry of q in theta, from 0 to 1"),
            "peak": Variable(pair, about="the q of largest magnitude"),
            "lag": Variable(pair, "float64", "s", "theta of the peak; above 0 the second follows"),
            "p_value": Variable(pair, about="of no lagged coupling so far; uncorrected"),
            "lagged": Variable(pair, "bool", about="p_value passes a 5% false-discovery rate"),
            "bad": Variable(pair, "bool", about="a channel of the pair is bad"),
            "high_share": Variable(channel, about=share),
            "high_share_no_mains": Variable(channel, about=f"{share}, without the mains lines"),
            "spectrum": Variable((*channel, "freq"), "float32", f"({unit})^2/Hz", "power density"),
            "bad_channel": Variable(channel, "bool", about="flat, NaN or marked as bad"),
            "waveform": Variable((*channel, "sample"), "float32", unit, display=True),
        }
        coords: dict[str, Any] = {
            "pair": pairs.labels,
            "channel": signal.labels,
            "tau": np.arange(1, size.tau_max + 1) / self._rate,
            "theta": np.arange(-size.theta_max, size.theta_max + 1) / self._rate,
            "freq": self._spectrum.freqs,
            "sample": np.arange(size.window),
        }
        if pairs.kept:
            dim = "pair" if self.pairs != "all" and self.surfaces is None else "surface"
            coords[dim] = [pairs.labels[number] for number in pairs.kept]
            variables["q"] = Variable(
                ("time", dim, "tau", "theta"), "float32", "", "cross-correlator"
            )
        if self._cues:
            variables["skipped"] = Variable(("time",), "int32", about="trials left out so far")
        if self._average:
            variables["trials"] = Variable(channel, "int32", about="trials in the average")
        if self._comparison:
            variables |= self._comparison.variables()
        attrs = self._attrs() | {
            "pairs": "all" if self.pairs == "all" else pairs.members.tolist(),
            "high_band": list(self._spectrum.band or ()),
            **channel_attrs(signal),
        }
        return Schema(variables, coords, {"tau": "s", "theta": "s", "freq": "Hz"}, attrs)
