"""The `clean` step."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from processors.clean.asr import Asr
from processors.clean.eyes import Eyes
from processors.clean.learner import Learner
from processors.clean.part import Part
from processors.clean.spatial import Projectors, Splines, Sss
from processors.clean.stage import Stage
from processors.signal.calibration import whole_file
from streamer.channels.description import Description
from streamer.chunk import Chunk, Picks, join
from streamer.errors import log
from streamer.result import Array, Schema, Variable, channel_attrs
from streamer.step import Context, SignalStep, setting

_EACH = ("part", "channel")
_FACTS = {
    "removed": Variable(_EACH, about="variance of the change, over that of the part's input"),
    "touched": Variable(_EACH, about="share of the samples that were changed"),
}


@dataclass(kw_only=True)
class Clean(SignalStep):
    """Repairs the brain channels, by the parts that are switched on, in this order."""

    use = "clean"
    reports = True
    sss: bool = setting(False, "Keep what comes from inside the MEG helmet, and rebuild bad coils.")
    projectors: bool = setting(False, "Apply the recording's projection vectors.")
    interpolate: bool | list[str] = setting(
        False, "Replace electrodes that are marked bad, flat or NaN, and any that are listed."
    )
    eog: bool | list[str] = setting(
        False, "Regress the eyes out: by the EOG channels, or else the forehead's, or those listed."
    )
    asr: bool = setting(False, "Rebuild what is far larger than in the calibration.")
    cutoff: Annotated[float, Meta(ge=2, le=1000)] = setting(
        7.0, "ASR's limit, in deviations of the clean signal. Lower removes more.", unit=""
    )
    calibration: Annotated[float, Meta(ge=2)] | Literal["all"] = setting(
        30.0,
        "How long `eog` and `asr` learn before they begin. `all` takes a whole file.",
        unit="s",
    )

    def setup(self, context: Context) -> Description:
        stream = context.description
        picks, stop = stream.select(self.channels), self._calibration(context)
        self._stages: dict[str, Stage] = {}
        for name in ("sss", "projectors", "interpolate", "eog", "asr"):
            if getattr(self, name):
                part = self._part(name, stream, picks, stop)
                if isinstance(part, Sss | Splines):
                    stream = replace(stream, bads=stream.bads - set(part.labels))
                if isinstance(part, Learner) and self.calibration == "all":
                    self._fit_on_all(part, context)
                self._stages[name] = Stage(part, len(stream))
        said = [stage.part.said for stage in self._stages.values()]
        if (self.eog or self.asr) and self.calibration != "all":
            said.append(f"What needs a calibration begins at {self.calibration:g} s.")
        if not said:
            log.warning("`clean` changes nothing: switch a part on, as interpolate = true.")
        else:
            log.info("Cleaning. %s", " ".join(said))
        self.delay = sum(getattr(stage.part, "delay", 0.0) for stage in self._stages.values())
        self._rate, self._told, self._stop, self._width = stream.rate, -1, 0, len(stream)
        coords = {"part": list(self._stages), "channel": stream.labels}
        self.facts = Schema(_FACTS, coords, attrs={"said": " ".join(said), **channel_attrs(stream)})
        return stream

    def process(self, chunk: Chunk) -> Chunk:
        self._stop = max(self._stop, chunk.stop)
        for stage in self._stages.values():
            chunk = stage(chunk)
        return chunk

    def cut(self) -> Chunk | None:
        self._told, held = -1, None
        for stage in self._stages.values():
            parts = [part for part in (held and stage(held), stage.cut()) if part]
            held = join(parts) if parts else None
        return held

    def news(self) -> Mapping[str, Array]:
        """Once a second, and after a cut."""
        if self._told == (second := int(self._stop / self._rate)) or not self._stages:
            return {}
        self._told = second
        removed, touched = zip(*(stage.shares() for stage in self._stages.values()), strict=True)
        return {"removed": np.array(removed), "touched": np.array(touched)}

    def _part(self, name: str, stream: Description, picks: Picks, stop: int) -> Part:
        wanted = getattr(self, name)
        named = stream.select(wanted) if isinstance(wanted, list) else picks[:0]
        if name == "eog":
            return Eyes(stream, picks, named, stop)
        if name == "asr":
            return Asr(stream, picks, stop, self.cutoff)
        if name == "interpolate":
            return Splines(stream, picks, named)
        return Sss(stream, picks) if name == "sss" else Projectors(stream, picks)

    def _calibration(self, context: Context) -> int:
        rate, recording = context.description.rate, context.recording
        if not (self.eog or self.asr):
            return 0
        if self.calibration == "all":
            return max((chunk.stop for chunk in whole_file(context)), default=0)
        stop = round(min(self.calibration, 1e9) * rate)
        if recording is not None and not any(chunk.stop > stop for chunk in recording()):
            log.warning(
                "The recording ends within the `calibration` of `clean`, so `eog` and `asr` never "
                'begin. Shorten that, or set it to "all".'
            )
        return stop

    def _fit_on_all(self, part: Learner, context: Context) -> None:
        """On the file, as the parts before it leave it. None of those holds samples back."""
        earlier = copy.deepcopy(list(self._stages.values()))
        for chunk in whole_file(context):
            for stage in earlier:
                chunk = stage(chunk)
            part.keep(chunk.pick(part.picks))
        part.finish()
