"""Samples that lie in a file one after another, each with all its channels."""

from pathlib import Path
from typing import Any

import numpy as np

from streamer.chunk import Floats


class Frames:
    """`frame` is the type of one sample, and has the field `values`. They begin at byte `start`."""

    def __init__(self, path: Path, start: int, frame: np.dtype[Any]) -> None:
        self._path, self._start, self._frame = path.absolute(), start, frame
        self.stored = max(0, path.stat().st_size - start) // frame.itemsize

    def frames(self, start: int, stop: int) -> Any:
        at = self._start + start * self._frame.itemsize
        return np.fromfile(self._path, self._frame, stop - start, offset=at)

    def read(self, start: int, stop: int) -> Floats:
        return self.frames(start, stop)["values"].astype(float)
