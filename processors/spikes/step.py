"""The `spikes` step."""

import math
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from processors.spikes.groups import Groups
from processors.spikes.scanner import Block, Scanner, Spike
from processors.spikes.wavelet import WaveletDetector
from streamer.chunk import Chunk, Floats
from streamer.description import Description
from streamer.errors import NeurotideError, listed, log
from streamer.result import Result, Schema, Variable, channel_attrs
from streamer.step import Context, Positive, Step

if TYPE_CHECKING:
    from processors.spikes.aspire import AspireDetector

_LOWEST_RATE = 80.0
_CALIBRATION, _SHORTEST_CALIBRATION = 30.0, 5.0
_SHOWN_BEFORE, _SHOWN_AFTER, _SHOWN_RATE = 0.15, 0.19, 250.0


@dataclass(kw_only=True)
class Spikes(Step):
    """Interictal spikes: one row for each, timed at its peak.

    Attributes
    ----------
    detector
        `wavelet` needs no training, and is ready after 5 s. `aspire` thresholds the spiky
        independent components of a calibration stretch.
    threshold
        The least `score` of a spike. By default 7 for `wavelet`, and 8 for `aspire`.
    calibration
        For `aspire`: the seconds at the start to learn from (30), or `all` of a file.
    """

    use = "spikes"
    heavy = True
    detector: Literal["wavelet", "aspire"] = "wavelet"
    threshold: Positive | None = None
    calibration: Positive | Literal["all"] | None = None

    def setup(self, context: Context) -> Schema:
        description = context.description
        if description.rate < _LOWEST_RATE:
            raise NeurotideError(
                f"{description.rate:g} samples a second are too few to show a spike. Use a rate of "
                f"{_LOWEST_RATE:g} Hz or more."
            )
        picks = description.select(self.channels)
        self._picks = picks[~description.marked_bad()[picks]]
        if not len(self._picks):
            raise NeurotideError(
                f"Every channel is marked as bad ({listed(description.pick(picks).labels)}). "
                "Choose others with `channels`."
            )
        signal = description.pick(self._picks)
        self._labels = np.array(signal.labels)
        self._detector = self._make_detector(signal, context)
        scanner = self._detector.scanner
        self.delay = scanner.wait / signal.rate
        self._seen = 0

        stride = math.ceil(signal.rate / _SHOWN_RATE)
        before, after = (int(s * signal.rate / stride) for s in (_SHOWN_BEFORE, _SHOWN_AFTER))
        self._lags = stride * np.arange(-before, after + 1)
        schema = self._schema(signal)
        self._groups, self._strongest = Groups(schema), array("i")
        return schema

    def process(self, chunk: Chunk) -> Result | None:
        self._seen += len(chunk)
        return self._detect(self._detector.scanner.blocks(chunk.pick(self._picks)))

    def cut(self) -> Result | None:
        result = self._detect(self._detector.scanner.last_blocks())
        self._detector.cut()
        return result

    def summary(self) -> dict[str, Any]:
        if self._seen and not self._detector.ready:
            log.warning(
                "No spike was looked for: the %s detector was still learning when the %.1f s of "
                "signal ended. %s",
                self.detector,
                self._seen / self._detector.scanner.rate,
                'Shorten `calibration`, or set it to "all".'
                if self.detector == "aspire"
                else "It needs 5 s that are not flat. Repeat a short recording.",
            )
        seconds = self._seen / self._detector.scanner.rate
        return {"groups": self._groups.dataset(self._strongest, seconds)}

    def _make_detector(
        self, signal: Description, context: Context
    ) -> "WaveletDetector | AspireDetector":
        if self.detector == "wavelet":
            if self.calibration is not None:
                raise NeurotideError(
                    "The wavelet detector needs no `calibration`. Leave it out, or set "
                    'detector = "aspire".'
                )
            return WaveletDetector(signal, self.threshold)
        from processors.spikes.aspire import AspireDetector

        if self.calibration != "all":
            seconds = self.calibration or _CALIBRATION
            if seconds < _SHORTEST_CALIBRATION:
                raise NeurotideError(
                    f"A `calibration` of {seconds:g} s is too short for ICA. Give it "
                    f"{_SHORTEST_CALIBRATION:g} s at least, and enough to hold several spikes."
                )
            return AspireDetector(signal, self.threshold, seconds)
        if context.recording is None:
            raise NeurotideError(
                'calibration = "all" needs a file. On a live stream, give it in seconds.'
            )
        detector = AspireDetector(signal, self.threshold, 0.0)
        detector.calibrate(self._all_blocks(detector.scanner, context.recording))
        return detector

    def _all_blocks(
        self, scanner: Scanner, recording: Callable[[], Iterator[Chunk]]
    ) -> Iterator[Block]:
        stop = 0
        for chunk in recording():
            if chunk.start != stop:
                yield from scanner.last_blocks()
            yield from scanner.blocks(chunk.pick(self._picks))
            stop = chunk.stop
        yield from scanner.last_blocks()

    def _detect(self, blocks: Iterable[Block]) -> Result | None:
        spikes: list[Spike] = []
        for block in blocks:
            spikes += self._detector.push(block)
        if not spikes:
            return None
        scanner = self._detector.scanner
        shown = [self._waveform(spike) for spike in spikes]
        time = np.array([spike.sample for spike in spikes]) / scanner.rate
        values = {
            "score": np.array([spike.score for spike in spikes]),
            "channel": self._labels[[spike.channel for spike in spikes]],
            "width": np.array([spike.width for spike in spikes]),
            "bad": np.array([spike.window.bad is not None for spike in spikes]),
            "elapsed": time,
            "waveform": np.array(shown, dtype=np.float32),
        }
        for spike, waveform in zip(spikes, values["waveform"], strict=True):
            self._groups.add(waveform)
            self._strongest.append(spike.channel)
        return Result(time, values)

    def _waveform(self, spike: Spike) -> Floats:
        """(lag, channel), less mains noise and the level before the spike."""
        data = self._detector.scanner.morphology.without_hum(spike.window.data)
        shown = data[spike.sample - spike.window.start + self._lags]
        return shown - np.median(shown[: len(shown) // 3], axis=0)

    def _schema(self, signal: Description) -> Schema:
        row = ("time",)
        unit = signal.units[0] if len(set(signal.units)) == 1 else "see channel_units"
        variables = {
            "score": Variable(row, about="how far the spike stands out, in robust spreads"),
            "channel": Variable(row, "str", about="where the spike is largest"),
            "width": Variable(row, unit="s", about="at half the spike's height"),
            "bad": Variable(row, "bool", about="touched by a bad sample"),
            "elapsed": Variable(row, unit="s", about="time from the first sample, also when live"),
            "waveform": Variable(("time", "lag", "sensor"), "float32", unit, "around the peak"),
        }
        return Schema(
            variables,
            coords={"lag": self._lags / signal.rate, "sensor": signal.labels},
            units={"lag": "s"},
            attrs={
                "detector": self.detector,
                "threshold": self._detector.threshold,
                **channel_attrs(signal),
            },
        )
