"""The `pick` step."""

from dataclasses import dataclass

import numpy as np

from streamer.channels.description import Description
from streamer.chunk import Chunk
from streamer.errors import NeurotideError
from streamer.step import Context, SignalStep, setting


@dataclass(kw_only=True)
class Pick(SignalStep):
    """Keeps `channels`, in the order given."""

    use = "pick"
    exclude: list[str] = setting([], "Names and types to leave out.")

    def setup(self, context: Context) -> Description:
        description = context.description
        self._picks = description.select(self.channels)
        if self.exclude:
            self._picks = self._picks[~np.isin(self._picks, description.select(self.exclude))]
        if not len(self._picks):
            raise NeurotideError("`exclude` leaves no channel. Exclude fewer.")
        return description.pick(self._picks)

    def process(self, chunk: Chunk) -> Chunk:
        return chunk.pick(self._picks)
