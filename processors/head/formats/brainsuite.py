"""BrainSuite's `.dfs` surfaces."""

from pathlib import Path

import numpy as np

from processors.head.cortex import Indices
from streamer.chunk import Floats
from streamer.errors import NeurotideError

_ORDERS = {b"DFS_LE": "<", b"DFS_BE": ">"}
_HEADER = 32  # bytes up to the end of the counts


def read_dfs(path: Path) -> tuple[Floats, Indices]:
    """(vertex, xyz) in the file's own axes, which are millimetres, and (triangle, corner)."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise NeurotideError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    order = _ORDERS.get(content[:6])
    if order is None or len(content) < _HEADER:
        raise NeurotideError(
            f"{path} is not a BrainSuite surface of version 2. Save it again from BrainSuite."
        )
    start, _, _, faces, points = np.frombuffer(content, f"{order}i4", 5, 12).tolist()
    if (
        start >= _HEADER
        and min(faces, points) > 0
        and start + 12 * (faces + points) <= len(content)
    ):
        triangles = np.frombuffer(content, f"{order}i4", 3 * faces, start)
        positions = np.frombuffer(content, f"{order}f4", 3 * points, start + 12 * faces)
        if triangles.min() >= 0 and triangles.max() < points and np.isfinite(positions).all():
            return positions.reshape(-1, 3).astype(float), triangles.reshape(-1, 3).astype(np.int64)
    raise NeurotideError(f"{path} is cut short or damaged. Copy it again, or save it anew.")
