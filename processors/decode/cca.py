"""Which flicker the subject looks at, by canonical correlation with sines and cosines."""

from collections.abc import Sequence

import numpy as np

from streamer.chunk import Chunk, Floats
from streamer.description import Description
from streamer.errors import NeurotideError

_MAINS = (50.0, 60.0)
_RATE = 250.0  # faster signals are averaged down, as their extra samples tell nothing new
_RANK = 1e-7  # a direction this much weaker than the strongest is rounding error


class Cca:
    """Partial CCA: the channels and the references are first freed of what is not flicker.

    That is the offset, a drift, the mains lines, and what the sample before predicts. The last
    makes the background nearly white, so that a low frequency has no head start. A harmonic is
    left out where it falls on the mains or on another target.
    """

    delay = 0.0

    def __init__(
        self, freqs: Sequence[float], harmonics: int, signal: Description, length: int
    ) -> None:
        self.width = len(signal)
        if max(freqs) >= signal.rate / 2:
            raise NeurotideError(
                f"`freqs` reaches {max(freqs):g} Hz, which is not below the Nyquist frequency "
                f"({signal.rate / 2:g} Hz). Use a slower flicker, or a higher sampling rate."
            )
        self._factor = max(1, int(signal.rate / max(_RATE, 2.5 * harmonics * max(freqs))))
        rate, self._count = signal.rate / self._factor, length // self._factor
        needed = 3 * self.width + 2 * harmonics + 8
        if self._count < needed or length * min(freqs) < signal.rate:
            seconds = max((needed + 1) / rate, 1 / min(freqs))
            raise NeurotideError(
                f"`window` is too short for {self.width} channels and {min(freqs):g} Hz. Make it "
                f"{seconds + 0.05:.1f} s or more, or keep to the back of the head with `channels`."
            )
        time = np.arange(self._count - 1) / rate

        def waves(hertz: Sequence[float]) -> Floats:
            phase = 2 * np.pi * np.outer(time, hertz)
            return np.hstack([np.sin(phase), np.cos(phase)])

        def clear(hz: float, others: Sequence[float]) -> bool:
            """Whether the window can tell it from the others."""
            return hz < rate / 2 and all(abs(hz - other) * time[-1] >= 1 for other in others)

        lines = [hz for hz in _MAINS if clear(hz, freqs)]
        self._nuisance = _basis(np.column_stack([np.ones_like(time), time, waves(lines)]))
        self._references = []
        for hz in freqs:
            overtones = [n * hz for n in range(2, harmonics + 1) if clear(n * hz, [*lines, *freqs])]
            self._references.append(_without(waves([hz, *overtones]), self._nuisance))

    def prepare(self, chunk: Chunk) -> Chunk:
        return chunk

    def cut(self) -> None:
        pass

    def __call__(self, window: Floats) -> tuple[Floats, Floats] | None:
        """The probability and the largest canonical correlation of each frequency; None if flat.

        `window` is (sample, channel). Bartlett's test gives each frequency the p-value of its
        correlations, and the probabilities go as 1/p.
        """
        x = window[-self._count * self._factor :] - window[-1]
        x = x.reshape(self._count, self._factor, -1).mean(axis=1)
        size = np.linalg.norm(x, axis=0)
        x = x[:, size > 0] / size[size > 0]
        past = _basis(_without(x[:-1], self._nuisance))
        channels = _basis(_without(_without(x[1:], self._nuisance), past))
        if not channels.shape[1]:
            return None
        free = len(channels) - self._nuisance.shape[1] - past.shape[1]
        evidence, largest = np.empty((2, len(self._references)))
        for i, reference in enumerate(self._references):
            cross = channels.T @ _basis(_without(reference, past))
            rho = np.linalg.svd(cross, compute_uv=False).clip(max=1 - 1e-12)
            chi2 = -(free - (sum(cross.shape) + 1) / 2) * np.log1p(-(rho**2)).sum()
            evidence[i] = _surprise(chi2, channels.shape[1] * reference.shape[1])
            largest[i] = rho.max(initial=0.0)
        odds = np.exp(evidence - evidence.max())
        return odds / odds.sum(), largest


def _surprise(chi2: float, degrees: int) -> float:
    """−log p, by the finite sum for even `degrees`. It stays finite where p itself underflows."""
    terms = np.cumsum(np.log(max(chi2, 1e-300) / 2 / np.arange(1, degrees // 2)))
    return float(chi2 / 2 - np.logaddexp.reduce(terms, initial=0.0))


def _without(x: Floats, basis: Floats) -> Floats:
    return x - basis @ (basis.T @ x)


def _basis(x: Floats) -> Floats:
    """Orthonormal columns that span those of `x`, which are of about unit size or were so."""
    vectors, sizes, _ = np.linalg.svd(x, full_matrices=False)
    return vectors[:, sizes > max(_RANK * sizes.max(initial=0.0), 1e-12)]
