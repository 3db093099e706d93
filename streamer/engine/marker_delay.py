"""Moving markers to the instant at which their stimuli appeared."""

import numbers

from streamer.chunk import Marker
from streamer.errors import NeurotideError

# A marker that is moved back reaches the steps that much late, and their patience is short.
_LEAST, _MOST = -1.0, 5.0


def checked_delay(seconds: float | None) -> float | None:
    if seconds is None:
        return None
    if not (isinstance(seconds, numbers.Real) and _LEAST <= float(seconds) <= _MOST):
        raise NeurotideError(
            f"The marker delay is {seconds!r}. Give seconds from {_LEAST:g} to {_MOST:g}, such as "
            "0.037 for 37 ms."
        )
    return float(seconds)


class Postponed:
    """Adds `delay` to markers, and holds them until the samples that they then point at."""

    def __init__(self, delay: float, rate: float) -> None:
        self.held: list[Marker] = []
        self._delay, self._rate = delay, rate

    def add(self, markers: list[Marker]) -> None:
        self.held += [Marker(time + self._delay, label) for time, label in markers]

    def due(self, newest: float) -> list[Marker]:
        """Given the time of the newest sample."""
        limit = newest + 0.5 / self._rate
        due = [marker for marker in self.held if marker.time < limit]
        self.held = [marker for marker in self.held if not marker.time < limit]
        return due
