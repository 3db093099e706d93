"""Which flicker the subject looks at, by canonical correlation with sines and cosines."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from processors.decode.decoder import Decoder, Outcome, softmax
from streamer.channels.description import Description
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError

_MAINS = (50.0, 60.0)
_RATE = 250.0  # faster signals are averaged down, as their extra samples tell nothing new
_MEMORY = 0.1  # seconds that the whitening filter spans: enough to flatten the alpha peak
_SPARED = 2  # targets whose response the whitening filter is kept from cancelling
_EVEN, _SLOPE = 6.5, 0.5  # the `_excess` at which flicker has even odds; log odds for each more
_RANK = 1e-7  # a direction this much weaker than the strongest is rounding error


class Cca(Decoder):
    """CCA on a window that was freed of offset, drift and mains, and then whitened in time.

    Without whitening, a low frequency or one near the alpha peak wins when there is no flicker.
    A harmonic is left out where it falls on the mains or on another target.
    """

    method = "cca"

    def __init__(
        self, freqs: Sequence[float], harmonics: int, signal: Description, length: int
    ) -> None:
        super().__init__(None, signal)
        self.freqs = freqs
        if max(freqs) >= signal.rate / 2:
            raise NeurotideError(
                f"`freqs` reaches {max(freqs):g} Hz, which is not below the Nyquist frequency "
                f"({signal.rate / 2:g} Hz). Use a slower flicker, or a higher sampling rate."
            )
        self._factor = max(1, int(signal.rate / max(_RATE, 2.5 * harmonics * max(freqs))))
        rate, self._count = signal.rate / self._factor, length // self._factor
        needed = max(3 * self.width + 2 * harmonics + 16, rate / min(freqs))
        if self._count < needed:
            raise NeurotideError(
                f"`window` is too short for {self.width} channels and {min(freqs):g} Hz. Make it "
                f"{needed / rate + 0.06:.1f} s or more, or choose fewer `channels`."
            )

        def clear(hz: float, others: Sequence[float]) -> bool:
            """Whether the window can tell it from the others."""
            return hz < rate / 2 and all(abs(hz - other) * self._count >= rate for other in others)

        lines = [hz for hz in _MAINS if clear(hz, freqs)]
        targets = [
            [hz, *(n * hz for n in range(2, harmonics + 1) if clear(n * hz, [*lines, *freqs]))]
            for hz in freqs
        ]
        self._order = max(1, min(round(_MEMORY * rate), self._count // 8))
        self._raw = _References(np.arange(self._count) / rate, lines, targets)
        self._white = _References(np.arange(self._count - self._order - 1) / rate, lines, targets)

    def __call__(self, window: Chunk) -> Outcome | None:
        """The score is each frequency's largest canonical correlation.

        Bartlett's test gives each frequency the p-value of its correlations, and the probabilities
        go as 1/p. The confidence also counts the chance that nothing flickers.
        """
        x = window.data[-self._count * self._factor :] - window.data[-1]
        x = self._raw.components(x.reshape(self._count, self._factor, -1).mean(axis=1))
        if not x.shape[1]:
            return None
        # One filter serves all components. What each one's last sample predicts goes too.
        x = self._whiten(x)
        past, present = self._white.components(x[:-1]), self._white.components(x[1:])
        x = _basis(_without(present, past))
        if x.shape[1] < present.shape[1]:  # a generator's pure waves predict themselves
            x, past = present, past[:, :0]
        free = len(x) - self._white.nuisance.shape[1] - past.shape[1]
        evidence, largest, excess = np.empty((3, len(self._white.targets)))
        for i, target in enumerate(self._white.targets):
            cross = _basis(_without(target, past)).T @ x
            rho = np.linalg.svd(cross, compute_uv=False).clip(max=1 - 1e-12)
            chi2 = -(free - (sum(cross.shape) + 1) / 2) * np.log1p(-(rho**2)).sum()
            evidence[i], largest[i] = (
                _surprise(chi2, target.shape[1] * x.shape[1]),
                rho.max(initial=0.0),
            )
            excess[i] = _excess(largest[i], free, *cross.shape)
        probability, present = softmax(evidence), (1 + np.tanh(_SLOPE * (excess - _EVEN) / 2)) / 2
        return Outcome(probability, largest, probability * present, int(probability.argmax()))

    def _whiten(self, x: Floats) -> Floats:
        """The errors of one autoregressive model for all components, fitted on the background."""
        strongest = sorted(self._raw.targets, key=lambda target: -np.linalg.norm(target.T @ x))
        background = x
        for target in strongest[:_SPARED]:
            background = _without(background, target)
        lagged = sliding_window_view(background, self._order + 1, axis=0)
        lagged = lagged.reshape(-1, self._order + 1)
        gram = lagged.T @ lagged + 1e-9 * np.eye(self._order + 1)
        taps = np.append(-np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]), 1.0)
        return np.ascontiguousarray(sliding_window_view(x, len(taps), axis=0)) @ taps


class _References:
    """Orthonormal columns over `time`: for what is not flicker, and for each target's lines."""

    def __init__(self, time: Floats, mains: list[float], targets: list[list[float]]) -> None:
        def waves(hertz: list[float]) -> Floats:
            phase = 2 * np.pi * np.outer(time, hertz)
            return np.hstack([np.sin(phase), np.cos(phase)])

        self.nuisance = _basis(np.column_stack([np.ones_like(time), time, waves(mains)]))
        self.targets = [_basis(_without(waves(hertz), self.nuisance)) for hertz in targets]

    def components(self, x: Floats) -> Floats:
        """Orthonormal columns for what the channels hold beside the nuisance, in any units."""
        size = np.linalg.norm(x, axis=0)
        return _basis(_without(x[:, size > 0] / size[size > 0], self.nuisance))


def _excess(rho: float, free: int, waves: int, channels: int) -> float:
    """The log likelihood of one flickering source, over about the most that noise gives."""
    return float(-free * np.log1p(-(rho**2)) - (waves**0.5 + channels**0.5) ** 2) / 2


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
