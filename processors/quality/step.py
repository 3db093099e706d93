"""The `quality` step."""

from dataclasses import dataclass

import numpy as np

from processors.quality.artefacts import Artefacts, has
from processors.quality.filters import mains_within
from processors.quality.monitor import FAST, SLOW, Flag, Monitor
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats, Mask
from streamer.history import History, window_stops
from streamer.result import Array, Result, Schema, Variable, channel_attrs
from streamer.step import Context, Positive, Step, setting

_FLANKS = (-5.0, -3.0, 3.0, 5.0)  # Hz from the mains, where the background is taken
_PROMINENT = 3.0  # times the background
_PEERS = 4.0  # times the median channel, from which a channel is noisy
_SLOW_NOISE = 5.0  # the limit under 5 Hz, in units of `noise_limit`


@dataclass(kw_only=True)
class Quality(Step):
    """Faults of each channel, and artefacts of each instant. Put it before any filter."""

    use = "quality"
    hop: Positive = setting(
        0.1, "The time between rows, each of which covers all since the last.", unit="s"
    )
    noise_limit: Positive = setting(
        20e-6, "The RMS above 40 Hz from which a channel is `noisy`.", unit="V"
    )
    mains_limit: Positive = setting(
        10e-6, "The amplitude at 50 or 60 Hz from which a channel has `mains`.", unit="V"
    )

    def setup(self, context: Context) -> Schema:
        description = context.description
        self._picks = description.select(self.channels)
        if self.channels is None:
            eog = np.flatnonzero(np.array(description.types) == "eog")
            self._picks = np.concatenate([self._picks, eog])
        signal = description.pick(self._picks)
        self._rate, self._hop = signal.rate, max(1, round(self.hop * signal.rate))
        self._monitor, self._artefacts = Monitor(signal), Artefacts(signal)
        self._marked_bad = signal.marked_bad()
        self._kinds = [np.array(signal.types) == kind for kind in set(signal.types)]
        self._per_volt = np.where(self._monitor.microvolt, 1e6 * self._monitor.microvolt, np.nan)
        self._second = round(signal.rate)
        self._history = History(self._second, len(signal), signal.rate)
        self._probes = _probes(self._second, signal.rate)
        self._flags = np.zeros(len(signal), np.uint8)
        self._found: set[str] = set()
        return self._schema(signal)

    def process(self, chunk: Chunk) -> Result | None:
        chunk = chunk.pick(self._picks)
        self._history.append(chunk)
        stops, rows, at = window_stops(chunk, self._hop, self._hop), [], 0
        for stop in stops:
            self._watch(chunk.rows(at, stop - chunk.start))
            rows.append(self._row(stop))
            at = stop - chunk.start
        self._watch(chunk.rows(at, len(chunk)))
        if not rows:
            return None
        values = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return Result((np.array(stops) - 1) / self._rate, values)

    def cut(self) -> None:
        self._monitor.cut()
        self._artefacts.cut()
        self._history.clear()
        self._flags[:], self._found = 0, set()

    def _watch(self, chunk: Chunk) -> None:
        if len(chunk):
            _, flags = self._monitor.push(chunk)
            found = self._artefacts.find(flags)
            found["jump"] |= (has(flags, Flag.JUMP) & ~self._marked_bad).any(axis=1)
            self._found.update(kind for kind, when in found.items() if when.any())
            self._flags |= np.bitwise_or.reduce(flags)

    def _row(self, stop: int) -> dict[str, Array | bool]:
        flags, found = self._flags, self._found
        self._flags, self._found = np.zeros_like(flags), set()
        railed = has(flags, Flag.RAILED)
        flat = has(flags, Flag.FLAT) & ~railed
        levels, alive = self._monitor.recent(), ~(flat | railed)
        noisy = self._stands_out(levels[FAST], self.noise_limit)
        noisy |= self._stands_out(levels[SLOW], _SLOW_NOISE * self.noise_limit)
        hum, prominent = self._mains(stop)
        return {
            **{kind: kind in found for kind in ("blink", "muscle", "jump")},
            "flat": flat,
            "railed": railed,
            "noisy": noisy & alive,
            "mains": prominent & alive & ~(hum <= self.mains_limit * self._per_volt),
            "bad": has(flags, Flag.MISSING) | self._marked_bad,
            "noise": levels[FAST].astype(np.float32),
            "hum": hum.astype(np.float32),
        }

    def _stands_out(self, level: Floats, limit: float) -> Mask:
        """Over the limit, or over half of it and far over the other channels of its type."""
        limits = limit * self._per_volt
        out = level > limits
        for kind in self._kinds:
            if len(peers := level[kind & np.isfinite(level)]):
                out |= kind & (level > np.fmax(_PEERS * np.median(peers), limits / 2))
        return out

    def _mains(self, stop: int) -> tuple[Floats, Mask]:
        """The amplitude of the stronger mains line in the last second, and whether it is a peak."""
        window, count = self._history.window(stop - self._second, stop), len(self._picks)
        if window is None or not self._probes.size:
            return np.full(count, np.nan), np.zeros(count, dtype=bool)
        terms = self._probes.reshape(-1, self._second) @ window.data
        amplitudes = np.hypot(*terms.reshape(*self._probes.shape[:-1], count))
        lines, background = amplitudes[:, 0], np.sqrt((amplitudes[:, 1:] ** 2).mean(axis=1))
        stronger = lines.argmax(axis=0), np.arange(count)
        return lines[stronger], lines[stronger] > _PROMINENT * background[stronger]

    def _schema(self, signal: Description) -> Schema:
        each = ("time", "channel")
        unit = signal.units[0] if len(set(signal.units)) == 1 else "see channel_units"
        variables = {
            "blink": Variable(("time",), "bool", about="a blink or an eye movement"),
            "muscle": Variable(("time",), "bool", about="a burst of muscle activity"),
            "jump": Variable(("time",), "bool", about="a step, a pop or a large slow swing"),
            "flat": Variable(each, "bool", about="no signal"),
            "railed": Variable(each, "bool", about="stuck at the end of the amplifier's range"),
            "noisy": Variable(each, "bool", about="lasting noise"),
            "mains": Variable(each, "bool", about="mains noise"),
            "bad": Variable(each, "bool", about="marked bad, or just after a bad sample or a gap"),
            "noise": Variable(each, "float32", unit, "RMS above 40 Hz, without the mains"),
            "hum": Variable(each, "float32", unit, "amplitude at the mains frequency"),
        }
        attrs = {"rate": self._rate / self._hop, **channel_attrs(signal)}
        return Schema(variables, {"channel": signal.labels}, attrs=attrs)


def _probes(length: int, rate: float) -> Floats:
    """(cosine and sine, mains frequency, line and flanks, sample): Hann-windowed Fourier terms."""
    freqs = np.array(mains_within(rate))[:, None] + np.array([0, *_FLANKS])
    phase = 2 * np.pi * freqs[..., None] * np.arange(length) / rate
    taper = np.sin(np.pi * np.arange(length) / length) ** 2
    probes = np.stack([np.cos(phase), np.sin(phase)]) * 2 * taper / taper.sum()
    return probes - probes.mean(axis=-1, keepdims=True)  # blind to an offset
