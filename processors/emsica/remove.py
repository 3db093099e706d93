"""The `remove` step."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from processors.emsica.model import columns_of, load_model
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError, listed, log
from streamer.result import Array, Result
from streamer.step import Context, SignalStep, setting


@dataclass(kw_only=True)
class Remove(SignalStep):
    """Takes EMSICA components out of the signal. Before their fit, the signal passes unchanged."""

    use = "remove"
    components: list[int] | Literal["blinks"] = setting(
        "blinks", "The components' numbers, or `blinks` for those that the fit suggests."
    )
    model: str | None = setting(
        None, "A saved model. By default, that of the last `emsica` step before this one."
    )

    def setup(self, context: Context) -> Description:
        description = context.description
        saved = load_model(self.model) if self.model else None
        if saved:
            labels, count, self._start, self.inputs = saved.labels, saved.components, 0, ()
        elif source := context.nearest("emsica"):
            schema, self.inputs = context.schema(source), (source,)
            labels, count = tuple(schema.coords["channel"]), len(schema.coords["component"])
            # A slower signal must not get there before the fit does.
            self._start = int(np.ceil(schema.attrs["start"] * description.rate - 1e-6))
        else:
            raise NeurotideError(
                "There are no components to remove. Put an `emsica` step before this one, or give "
                "a saved `model`."
            )
        if self.components != "blinks" and not all(0 <= k < count for k in self.components):
            raise NeurotideError(
                f"`components` is {self.components}, and the model has {count}. Choose from 0 to "
                f"{count - 1}."
            )
        self._columns, self._width = columns_of(labels, description), len(description)
        chosen = self._columns if self.channels is None else description.select(self.channels)
        self._cleaned = np.isin(self._columns, chosen)
        if not self._cleaned.any():
            raise NeurotideError(f"`channels` names none of the model's: {listed(labels)}.")
        self._matrices: tuple[Floats, Floats] | None = None
        if saved:
            self._adopt(saved.values)
        return description

    def receive(self, name: str, result: Result) -> None:
        if "unmixing" in result.values:
            self._adopt(result.values)

    def process(self, chunk: Chunk) -> Chunk:
        first = max(0, self._start - chunk.start)
        if self._matrices is None or first >= len(chunk):
            return chunk
        unmixing, mixing = self._matrices
        data, bad = chunk.data.copy(), chunk.bad
        data[first:] -= data[first:] @ unmixing @ mixing
        if bad is not None:
            bad = bad.copy()
            touched = np.any(bad[first:] & unmixing.any(axis=1), axis=1)
            bad[first:] |= np.outer(touched, mixing.any(axis=0))
        return Chunk(data, chunk.start, bad)

    def _adopt(self, values: Mapping[str, Array]) -> None:
        blinks = self.components == "blinks"
        chosen = np.flatnonzero(values["blink"]) if blinks else np.unique(self.components)
        if not len(chosen):
            if blinks:
                log.warning(
                    "No component looks like blinks, so none is removed. Blink a few times during "
                    "the calibration, or give their numbers as `components`."
                )
            return
        unmixing, mixing = np.zeros((2, len(chosen), self._width))
        unmixing[:, self._columns] = values["unmixing"][chosen]
        mixing[:, self._columns] = values["mixing"][:, chosen].T * self._cleaned
        self._matrices = np.ascontiguousarray(unmixing.T), mixing
