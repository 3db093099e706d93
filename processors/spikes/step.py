"""The `spikes` step."""

import math
from array import array
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from processors.spikes.groups import Groups
from processors.spikes.morphology import Morphology
from processors.spikes.peaks.judge import rehearse
from processors.spikes.scanner import Detector, Spike
from processors.spikes.wavelet import WaveletDetector
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError, listed, log
from streamer.result import Result, Schema, Variable, channel_attrs
from streamer.step import Compiled, Context, Positive, Step, setting

_LOWEST_RATE = 80.0
_CALIBRATION, _SHORTEST_CALIBRATION = 30.0, 5.0
_SHOWN_BEFORE, _SHOWN_AFTER, _SHOWN_RATE = 0.15, 0.19, 250.0


@dataclass(kw_only=True)
class Spikes(Step, Compiled):
    """Interictal spikes: one row for each, timed at its peak."""

    use = "spikes"
    heavy = True
    detector: Literal["wavelet", "spikenet", "aspire"] = setting(
        "wavelet",
        "`wavelet` serves any channels, with no calibration. `spikenet` is a published network "
        "for the 19 electrodes of clinical EEG. `aspire` thresholds the spiky independent "
        "components of a calibration stretch.",
    )
    threshold: Positive | None = setting(
        None,
        "The least `score` of a spike. By default 7 for `wavelet`, 0.43 for `spikenet`, and 8 "
        "for `aspire`.",
        unit="",
    )
    calibration: Positive | Literal["all"] | None = setting(
        None,
        "How long `aspire` learns at the start. The default is 30, and `all` takes a whole file.",
        unit="s",
    )
    model: str | None = setting(
        None, "The path of the weights that the authors of `spikenet` publish."
    )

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
        self._rate, self._morphology = signal.rate, Morphology(signal.rate)
        self.delay = self._detector.delay
        self._seen = 0

        stride = math.ceil(signal.rate / _SHOWN_RATE)
        before, after = (int(s * signal.rate / stride) for s in (_SHOWN_BEFORE, _SHOWN_AFTER))
        self._lags = stride * np.arange(-before, after + 1)
        schema = self._schema(signal)
        self._groups, self._strongest = Groups(schema), array("i")
        return schema

    def compile(self) -> None:
        if self.detector != "aspire":
            rehearse()

    def process(self, chunk: Chunk) -> Result | None:
        self._seen += len(chunk)
        return self._rows(self._detector.process(chunk.pick(self._picks)))

    def cut(self) -> Result | None:
        return self._rows(self._detector.cut())

    def summary(self) -> dict[str, Any]:
        seconds = self._seen / self._rate
        if self._seen and (remedy := self._detector.unready()):
            log.warning(
                "No spike was looked for: the %s detector was still learning when the %.1f s of "
                "signal ended. %s",
                self.detector,
                seconds,
                remedy,
            )
        return {"groups": self._groups.dataset(self._strongest, seconds)}

    def _make_detector(self, signal: Description, context: Context) -> Detector:
        for key, owner in (("calibration", "aspire"), ("model", "spikenet")):
            if getattr(self, key) is not None and self.detector != owner:
                raise NeurotideError(
                    f"The {self.detector} detector needs no `{key}`. Leave it out, or set "
                    f'detector = "{owner}".'
                )
        if self.detector == "wavelet":
            return WaveletDetector(signal, self.threshold)
        return (
            self._spikenet(signal) if self.detector == "spikenet" else self._aspire(signal, context)
        )

    def _spikenet(self, signal: Description) -> Detector:
        from processors.spikes.spikenet.detector import SpikeNetDetector
        from processors.spikes.spikenet.weights import WHERE

        if not self.model:
            raise NeurotideError(f"SpikeNet's weights do not come with neurotide. {WHERE}")
        if self.threshold and self.threshold >= 1:
            raise NeurotideError(
                f"`threshold` is {self.threshold:g}, and SpikeNet's score is a probability. Give a "
                "number under 1, or leave it out."
            )
        return SpikeNetDetector(signal, self.threshold, Path(self.model).expanduser())

    def _aspire(self, signal: Description, context: Context) -> Detector:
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
        detector.calibrate(chunk.pick(self._picks) for chunk in context.recording())
        return detector

    def _rows(self, spikes: list[Spike]) -> Result | None:
        if not spikes:
            return None
        shown = [self._waveform(spike) for spike in spikes]
        time = np.array([spike.sample for spike in spikes]) / self._rate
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
        data = self._morphology.without_hum(spike.window.data)
        shown = data[spike.sample - spike.window.start + self._lags]
        return shown - np.median(shown[: len(shown) // 3], axis=0)

    def _schema(self, signal: Description) -> Schema:
        row = ("time",)
        unit = signal.units[0] if len(set(signal.units)) == 1 else "see channel_units"
        score = "how far the spike stands out, in robust spreads"
        score = "SpikeNet's probability" if self.detector == "spikenet" else score
        variables = {
            "score": Variable(row, about=score),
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
                "opening": self._detector.opening,
                **channel_attrs(signal),
            },
        )
