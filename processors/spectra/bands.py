"""Tables of frequency bands, as steps take them."""

from collections.abc import Mapping

import numpy as np

from streamer.chunk import Floats
from streamer.errors import NeurotideError

Table = Mapping[str, tuple[float, float]]

BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "beta1": (12.0, 20.0),
    "beta2": (20.0, 30.0),
    "gamma": (30.0, 40.0),
}
_MOST = 100


def edges_of(bands: Table, rate: float = np.inf) -> Floats:
    """(band, 2). Refuses what a signal at this `rate` cannot hold."""
    if not 0 < len(bands) <= _MOST:
        raise NeurotideError(f"`bands` must hold 1 to {_MOST} bands, as alpha = [8, 12].")
    for name, (low, high) in bands.items():
        if not 0 <= low < high:
            raise NeurotideError(
                f"Band '{name}' runs from {low:g} to {high:g} Hz. Give the lower edge first."
            )
        if high > rate / 2:
            raise NeurotideError(
                f"Band '{name}' reaches {high:g} Hz, above the Nyquist frequency ({rate / 2:g} "
                f"Hz at {rate:g} samples a second). Set `bands` to end at {rate / 2:g} Hz or "
                "below, or use a higher sampling rate."
            )
    return np.array(list(bands.values()), float)


def most_demanding(bands: Table) -> tuple[str, float]:
    """A band, and the seconds that hold a period of its lower edge and resolve its width."""
    needs = {name: 1 / min(low or high, high - low) for name, (low, high) in bands.items()}
    name = max(needs, key=needs.__getitem__)
    return name, needs[name]
