"""The `bands` step."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from processors.bands.flatten import Flattener
from processors.bands.skeletons import Dominance
from processors.bands.transform import Indices, Singles, Transform
from processors.bands.wavelets import LOOK_AHEAD
from processors.spectra.bands import BANDS, edges_of
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Mask
from streamer.errors import NeurotideError
from streamer.result import Array, Result, Schema, Variable, channel_attrs
from streamer.step import Context, Positive, Step, setting

_TOUCH = 3.0  # widths from the centre of the widest wavelet, within which a sample matters
_SETTLED = 1.5  # widths, within which lies nearly all of its energy
_LOWEST, _MOST_FREQS = 0.05, 1024
_NEVER = -(2**62)


@dataclass(kw_only=True)
class Bands(Step):
    """Band dominance from the skeletons of a Morlet transform."""

    use = "bands"
    mode: Literal["live", "exact"] = setting(
        "live", "`live` waits two periods of each frequency, and `exact` for the widest wavelet."
    )
    freqs: int | list[float] = setting(
        64,
        "The rising frequencies of the wavelets. A count spaces them logarithmically over 1–40 "
        "Hz and the bands.",
        unit="Hz",
    )
    rate: Positive = setting(50.0, "How often a frame is made, on the nearest sample.", unit="Hz")
    bands: dict[str, tuple[float, float]] = setting(
        BANDS, "Each band's edges, of which it includes the lower.", unit="Hz"
    )
    flatten: bool = setting(
        False, "Divide each channel's energy by its own 1/f line, so that delta need not lead."
    )
    scalogram: bool = setting(False, "Also give `energy(time, channel, freq)`.")

    def setup(self, context: Context) -> Schema:
        self._picks = context.description.select(self.channels).astype(np.int64)
        signal = context.description.pick(self._picks)
        edges = edges_of(self.bands, signal.rate)
        if self.rate > signal.rate:
            raise NeurotideError(
                f"`rate` asks for {self.rate:g} frames a second from {signal.rate:g} samples. "
                f"Set it to {signal.rate:g} or less."
            )
        freqs = self._grid(signal.rate)
        members = (edges[:, 0] <= freqs[:, None]) & (freqs[:, None] < edges[:, 1])
        self._dominance = Dominance(freqs.astype(np.float32), members.astype(np.float32))
        self._transform = Transform(freqs, signal.rate, self._picks, self.mode == "exact")
        self._sample_rate, self._hop = signal.rate, signal.rate / self.rate

        # A frame depends on the samples from `_behind` before its instant to `_ahead` after it.
        width = signal.rate / freqs[0]
        live = self.mode == "live"
        self._behind = round((_TOUCH + LOOK_AHEAD * live) * width)
        self._ahead = 0 if live else round(_TOUCH * width)
        periods = _SETTLED + LOOK_AHEAD * live
        self._flatten = Flattener(freqs, len(signal), self.rate, periods) if self.flatten else None
        self._marked_bad = signal.marked_bad()[None]
        self._bad_rows: list[tuple[int, Mask]] = []
        self._last_bad = np.full(len(signal), _NEVER)
        self._clean_from = _NEVER
        self._first = self._next = 0
        self.delay = self._transform.wait / signal.rate

        self._dominance(self._transform.coast(0, np.empty(0, np.int64), 0))  # compiles
        return self._schema(signal, freqs)

    def process(self, chunk: Chunk) -> Result | None:
        stop = chunk.start + len(chunk.data)
        if stop == chunk.start:
            return None
        if not self._transform.seen:
            self._first = chunk.start
            self._next = math.ceil((chunk.start - 0.5) / self._hop)
        if chunk.bad is not None:
            bad = chunk.bad[:, self._picks]
            self._bad_rows += [
                (chunk.start + int(i), bad[i]) for i in np.flatnonzero(bad.any(axis=1))
            ]
        wait = self._transform.wait
        frames = self._frames_before(stop - wait)
        energy = self._transform.push(chunk.data, frames, wait - chunk.start)
        return self._result(frames, energy, stop)

    def cut(self) -> Result | None:
        result, wait = None, self._transform.wait
        if self._transform.seen and wait:
            stop = self._first + self._transform.seen
            frames = self._frames_before(stop)
            result = self._result(frames, self._transform.coast(wait, frames, wait - stop), stop)
        self._transform.reset()
        self._bad_rows.clear()
        self._last_bad[:] = self._clean_from = _NEVER
        return result

    def _frames_before(self, stop: int) -> Indices:
        """The samples of the frames still to be given: frame j is the one nearest to j / rate."""
        frames = []
        while (index := math.floor(self._next * self._hop + 0.5)) < stop:
            if index >= self._first:
                frames.append(index)
            self._next += 1
        return np.array(frames, dtype=np.int64)

    def _result(self, frames: Indices, energy: Singles, stop: int) -> Result | None:
        if not len(frames):
            return None
        bad = self._touched(frames)
        edge = frames < self._first + self._behind
        if self._ahead:
            edge |= frames >= stop - self._ahead
        values: dict[str, Array] = {"bad": bad, "edge": edge}
        if self._flatten:
            ages = (frames - self._first) / self._sample_rate
            energy, values["exponent"] = self._flatten(energy, bad & ~self._marked_bad, ages)
        skeleton, intensity, dominant, leading = self._dominance(energy)
        if self._flatten and (waiting := np.isnan(values["exponent"])).any():
            intensity[waiting], values["bad"] = np.nan, bad | waiting
        values["skeleton"], values["intensity"], values["energy"] = skeleton, intensity, energy.mT
        values["dominant"], values["leading"] = dominant, leading
        return Result(frames / self._sample_rate, values)

    def _touched(self, frames: Indices) -> Mask:
        """(frame, channel): whether a bad sample lies within the frame's wavelets."""
        touched = self._marked_bad.repeat(len(frames), 0)
        if self._bad_rows or frames.item(0) < self._clean_from:
            taken = 0
            for row, frame in enumerate(frames):
                for index, channels in self._bad_rows[taken:]:
                    if index > frame + self._ahead:
                        break
                    self._last_bad[channels] = index
                    self._clean_from = index + self._behind + 1
                    taken += 1
                touched[row] |= self._last_bad >= frame - self._behind
            del self._bad_rows[:taken]
        return touched

    def _grid(self, rate: float) -> Floats:
        count = self.freqs if isinstance(self.freqs, int) else len(self.freqs)
        if not 3 <= count <= _MOST_FREQS:
            raise NeurotideError(
                f"`freqs` gives {count} frequencies. A maximum needs two neighbours: give 3 to "
                f"{_MOST_FREQS}."
            )
        if isinstance(self.freqs, int):
            edges = [edge for band in self.bands.values() for edge in band if edge > 0]
            return np.geomspace(
                max(min(1.0, *edges), _LOWEST), min(max(40.0, *edges), rate / 2), count
            )
        freqs = np.array(self.freqs, dtype=float)
        if not (freqs[0] >= _LOWEST and (np.diff(freqs) > 0).all()):
            raise NeurotideError(f"`freqs` must rise, and start at {_LOWEST} Hz or above.")
        if freqs[-1] > rate / 2:
            raise NeurotideError(
                f"`freqs` reaches {freqs[-1]:g} Hz, above the Nyquist frequency. End it at "
                f"{rate / 2:g} Hz or below."
            )
        return freqs

    def _schema(self, signal: Description, freqs: Floats) -> Schema:
        each = ("time", "channel")
        code = "index into band, -1 for none"
        unit = f"({signal.units[0]})^2 s" if len(set(signal.units)) == 1 else "channel unit^2 s"
        variables = {
            "skeleton": Variable((*each, "rank"), "float32", "Hz", "skeleton frequency"),
            "intensity": Variable((*each, "band"), "float32", about="band intensity"),
            "dominant": Variable(each, "int8", about=f"band with intensity over 0.8: {code}"),
            "leading": Variable(each, "int8", about=f"band of the largest intensity: {code}"),
            "bad": Variable(each, "bool", about="touched by a bad sample"),
            "edge": Variable(("time",), "bool", about="a wavelet reaches past a gap or an end"),
            "energy": Variable((*each, "freq"), "float32", unit, display=not self.scalogram),
        }
        if self.flatten:
            about = "over the 1/f line"
            variables["energy"] = replace(variables["energy"], unit="", about=about)
            variables["exponent"] = Variable(each, "float32", about="of the 1/f line, once ready")
        return Schema(
            variables,
            coords={
                "channel": signal.labels,
                "band": list(self.bands),
                "rank": [1, 2, 3],
                "freq": freqs,
            },
            units={"freq": "Hz"},
            attrs={
                "mode": self.mode,
                "flatten": self.flatten,
                "rate": self.rate,
                "look_ahead_periods": LOOK_AHEAD if self.mode == "live" else 0.0,
                "band_edges": {name: list(edges) for name, edges in self.bands.items()},
                **channel_attrs(signal),
            },
        )
