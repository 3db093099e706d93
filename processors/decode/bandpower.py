"""The live half of CSP with LDA: band-pass filters, then a model's numbers on each window."""

from collections.abc import Sequence

import numpy as np

from processors.decode.model import Model
from processors.signal.filter import Filter
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError
from streamer.step import Context

BANDS = ((8.0, 13.0), (13.0, 30.0))  # mu and beta
_SAMPLES_PER_CYCLE = 4  # at the top edge; more add nothing to an estimate of power
_FLAT = 1e-8  # of the power in training, which the filters scale to about 1


def log_power(windows: Floats, filters: Floats) -> Floats:
    """(..., band × component) from (..., band, sample, channel) and (band, component, channel)."""
    power = np.mean((windows @ filters.transpose(0, 2, 1)) ** 2, axis=-2)
    return np.log(power.clip(min=_FLAT)).reshape(*power.shape[:-2], -1)


class BandPower:
    """It filters from the start, and decides once it has been given a model to `use`."""

    def __init__(self, bands: Sequence[tuple[float, float]], signal: Description) -> None:
        if not bands or not all(0 < low < high < signal.rate / 2 for low, high in bands):
            raise NeurotideError(
                f"The decoder's bands must rise, and lie between 0 and {signal.rate / 2:g} Hz (the "
                "Nyquist frequency). Give them as bands = [[8, 13], [13, 30]]."
            )
        self.bands = list(bands)
        self._passes = [Filter(highpass=low, lowpass=high, channels="all") for low, high in bands]
        for band in self._passes:
            band.setup(Context(signal))
        self.width = len(bands) * len(signal)
        self.delay = max(band.delay for band in self._passes)
        top = max(high for _, high in bands)
        self._stride = max(1, int(signal.rate / (_SAMPLES_PER_CYCLE * top)))

    def use(self, model: Model) -> None:
        self._filters = np.array(model.filters)
        self._weights, self._bias = np.array(model.weights), np.array(model.bias)

    def prepare(self, chunk: Chunk) -> Chunk:
        """(sample, band × channel)."""
        parts = [band.process(chunk) for band in self._passes]
        clean = all(part.bad is None for part in parts)
        bad = None if clean else np.hstack([part.mask() for part in parts])
        return Chunk(np.hstack([part.data for part in parts]), chunk.start, bad)

    def cut(self) -> None:
        for band in self._passes:
            band.cut()

    def thin(self, window: Floats) -> Floats:
        """(band, sample, channel) from a prepared window, with only the samples that are needed."""
        kept = window[(len(window) - 1) % self._stride :: self._stride]
        return kept.reshape(len(kept), len(self.bands), -1).transpose(1, 0, 2)

    def __call__(self, window: Floats) -> tuple[Floats, Floats] | None:
        """The probability and the discriminant of each condition; None for a flat window."""
        features = log_power(self.thin(window), self._filters)
        if features.max() <= np.log(_FLAT):
            return None
        scores = self._weights @ features + self._bias
        odds = np.exp(scores - scores.max())
        return odds / odds.sum(), scores - scores.mean()
