"""The paper's clusters of dipoles, kept up to date as they arrive."""

import numpy as np

from streamer.chunk import Floats
from streamer.result import Array, Variable

TABLE = {
    "position": Variable(("group", "xyz"), "float64", "m", "centre"),
    "count": Variable(("group",), "int64", about="events"),
    "first": Variable(("group",), "float64", "s", "first event, from the first sample"),
    "spread": Variable(("group",), "float64", "s", "standard deviation of the events' times"),
}


class Clusters:
    """Groups of at least `size` dipoles, all within `radius` of the group's centre.

    A dipole joins the nearest cluster that reaches it, or waits for enough others. Clusters are
    numbered as they form, and keep their numbers and their members.
    """

    def __init__(self, radius: float, size: int) -> None:
        self._radius, self._size = radius, size
        self._times: list[float] = []
        self._positions = np.empty((0, 3))
        self._centres = np.empty((0, 3))
        self.membership = np.empty(0, np.int32)

    def __len__(self) -> int:
        return len(self._centres)

    def add(self, time: float, position: Floats, accepted: bool) -> int:
        """The cluster of this event as things stand, or -1."""
        self._times.append(time)
        self._positions = np.vstack([self._positions, position if accepted else np.full(3, np.nan)])
        self.membership = np.append(self.membership, np.int32(-1))
        distances = np.linalg.norm(self._centres - self._positions[-1], axis=1)
        if (distances <= self._radius).any():
            self._grow(int(distances.argmin()), np.array([-1]))
        elif accepted:
            self._found()
        return int(self.membership[-1])

    def members(self) -> list[Array]:
        """The rows of each cluster's events."""
        return [np.flatnonzero(self.membership == number) for number in range(len(self))]

    def table(self) -> dict[str, Array]:
        times = [np.array(self._times)[rows] for rows in self.members()]
        return {
            "position": self._centres.copy(),
            "count": np.array([len(some) for some in times], np.int64),
            "first": np.array([some.min() for some in times], float),
            "spread": np.array([some.std() for some in times], float),
        }

    def _waiting(self, centre: Floats) -> Array:
        near = np.linalg.norm(self._positions - centre, axis=1) <= self._radius
        return np.flatnonzero(near & (self.membership < 0))

    def _found(self) -> None:
        seeds = self._positions[self._waiting(self._positions[-1])]
        centre = max([seeds.mean(axis=0), *seeds], key=lambda point: len(self._waiting(point)))
        if len(rows := self._waiting(centre)) >= self._size:
            self._centres = np.vstack([self._centres, centre])
            self._grow(len(self) - 1, rows)

    def _grow(self, number: int, rows: Array) -> None:
        self.membership[rows] = number
        positions = self._positions[self.membership == number]
        mean = positions.mean(axis=0)
        if np.linalg.norm(positions - mean, axis=1).max() <= self._radius:
            self._centres[number] = mean
            self.membership[self._waiting(mean)] = number
