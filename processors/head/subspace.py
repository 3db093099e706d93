"""A dense array as fewer, virtual sensors, which keep all but the finest of the brain's fields."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from processors.head.model import Head
from streamer.chunk import Floats

MOST_SENSORS = 306
_SAMPLED = 4096  # vertices whose fields span the subspace


def condensed(head: Head, most: int = MOST_SENSORS) -> tuple[Head, Floats | None]:
    """The head for `most` sensors, and the (channel, sensor) that makes them, if it has more.

    Each type keeps its share, as the strongest principal axes of its lead field. These are turned
    to be as like real sensors as they can, so that a discharge still stands out on a few.
    """
    sensors, types = head.sensors, np.array(head.sensors.types)
    if len(sensors) <= most:
        return head, None
    fields = head.free[:: 1 + len(head.free) // _SAMPLED].reshape(-1, len(sensors)).astype(float)
    parts, likes = [], []
    for kind in dict.fromkeys(sensors.types):
        own = np.flatnonzero(types == kind)
        count = max(1, most * len(own) // len(sensors))
        axes = np.linalg.eigh(fields[:, own].T @ fields[:, own])[1][:, -count:]
        like = np.sort(linalg.qr(axes.T, mode="r", pivoting=True)[1][:count])
        parts.append(np.zeros((len(sensors), count)))
        parts[-1][own] = axes @ linalg.polar(axes[like].T)[0]
        likes += own[like].tolist()
    mixing = np.hstack(parts)
    virtual = replace(
        sensors,
        picks=sensors.picks[likes],
        labels=tuple(sensors.labels[i] for i in likes),
        types=tuple(sensors.types[i] for i in likes),
        montage=mixing.T @ sensors.operator,
        projector=np.eye(len(likes)),
    )
    free = head.free.reshape(-1, len(sensors)) @ mixing.astype(np.float32)
    return Head(
        head.cortex, virtual, free.reshape(len(head.free), 3, -1)
    ), sensors.projector @ mixing
