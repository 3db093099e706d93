"""Each channel's spectrum, and the share of its power at 50–100 Hz."""

import numpy as np
from scipy import fft

from streamer.chunk import Floats
from streamer.errors import log

HIGH = (50.0, 100.0)
_LOWEST = 1.0  # Hz; below it, drift would swamp the total
_LINE_HZ, _LINE_BINS = 1.0, 3  # a line's half width is the larger. Hann is 41 dB down at 3 bins


class Spectrum:
    """Hann periodograms of windows of `length` samples, after removing a straight line.

    Attributes
    ----------
    freqs
        In Hz.
    band
        The part of 50–100 Hz that the rate reaches, or None.
    clean
        (freq,): above the drift, and clear of the mains lines.
    """

    def __init__(self, length: int, rate: float, mains: tuple[int, ...]) -> None:
        self.freqs = freqs = fft.rfftfreq(length, 1 / rate)
        taper = np.hanning(length + 1)[:-1]
        self._taper = taper / np.sqrt(rate * (taper @ taper))
        ramp = np.arange(length) - (length - 1) / 2
        self._ramp = ramp / np.linalg.norm(ramp)
        self._sides = np.where((freqs == 0) | np.isclose(freqs, rate / 2), 1.0, 2.0)

        self._counted = freqs >= _LOWEST
        self._high = (freqs >= HIGH[0]) & (freqs <= HIGH[1])
        self.band = (HIGH[0], min(HIGH[1], rate / 2)) if self._high.sum() > 1 else None
        width = max(_LINE_HZ, _LINE_BINS * rate / length)
        lines, ours = np.zeros((2, len(freqs)), dtype=bool)
        for base in mains:
            nearest = base * np.maximum(np.round(freqs / base), 1)
            near = np.abs(freqs - nearest) < width
            lines |= near
            ours |= near & (nearest <= HIGH[1])
        self.clean = self._counted & ~lines
        # A line at 50 or 100 Hz lies on the band's edge, and would count by half without its skirt.
        self._skirts = ours & ~self._high
        self._separable = bool((self._high & ~lines).any())
        self._lines, clean = np.flatnonzero(lines), np.flatnonzero(~lines)
        place = np.interp(self._lines, clean, np.arange(len(clean))) if len(clean) else self._lines
        clean = clean if len(clean) else self._lines
        self._below, self._above = (clean[side(place).astype(int)] for side in (np.floor, np.ceil))
        self._weight = place % 1
        self._say_what_is_missing(rate)

    def __call__(self, window: Floats) -> tuple[Floats, Floats, Floats]:
        """For (channel, sample): density (channel, freq), and the share with and without lines."""
        level = window - window.mean(axis=1, keepdims=True)
        level -= (level * self._ramp).sum(axis=1, keepdims=True) * self._ramp
        density = np.abs(fft.rfft(level * self._taper)) ** 2 * self._sides
        unknown = np.full(len(window), np.nan)
        if self.band is None:
            return density, unknown, unknown
        if not self._separable:
            return density, self._share(density, 0.0), unknown
        bridged = density.copy()
        bridged[:, self._lines] = (1 - self._weight) * density[:, self._below]
        bridged[:, self._lines] += self._weight * density[:, self._above]
        spill = np.maximum((density - bridged)[:, self._skirts].sum(axis=1), 0)
        return density, self._share(density, spill), self._share(bridged, 0.0)

    def _share(self, density: Floats, extra: Floats | float) -> Floats:
        with np.errstate(invalid="ignore"):
            return (density[:, self._high].sum(axis=1) + extra) / density[:, self._counted].sum(1)

    def _say_what_is_missing(self, rate: float) -> None:
        if rate / 2 < HIGH[1]:
            log.warning(
                "At %g samples a second the spectrum ends at %g Hz, so the FNS share of power at "
                "50–100 Hz %s. The other results are complete.",
                rate,
                rate / 2,
                f"covers 50–{rate / 2:g} Hz only" if self.band else "is NaN",
            )
        elif not (self.band and self._separable):
            log.warning(
                "The FNS `window` is too short to tell 50–100 Hz from the mains lines, so "
                "`high_share_no_mains` is NaN. A window of 0.5 s will do."
            )
