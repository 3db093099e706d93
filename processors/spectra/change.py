"""How band power changes after a cue: event-related desynchronisation and synchronisation."""

import numpy as np

from processors.epochs.cues import Cue
from processors.epochs.trials import CAUSES, Ledger, Trial, Trials, span
from processors.spectra.windows import Transform
from streamer.chunk import Chunk, Floats
from streamer.errors import NeurotideError
from streamer.result import Array, Variable

_MOST_LAGS = 200


class Change:
    """The mean power of each condition's trials, over that of their baselines, less 1.

    `weights` (band, freq) integrate a spectrum. A channel's bad or flat trials are left out.

    Attributes
    ----------
    lags
        Seconds from the cue to the middle of each segment.
    """

    VARIABLES = (
        (
            "change",
            Variable(("condition", "lag", "channel", "band"), about="of the power"),
        ),
        *(entry for entry in Ledger.VARIABLES if entry[1].standing),
    )

    def __init__(
        self,
        conditions: list[str],
        baseline: tuple[float, float],
        tmax: float,
        transform: Transform,
        weights: Floats,
        rate: float,
    ) -> None:
        size, channels = transform.length, len(transform.scale)
        if round((baseline[1] - baseline[0]) * rate) < size or tmax <= baseline[1]:
            raise NeurotideError(
                f"`baseline` must last a segment ({size / rate:g} s) and end before `tmax`. Give "
                f"it in seconds from the cue, as [{-2 * size / rate:g}, 0]."
            )
        samples = span(baseline[0], tmax, rate)
        step = max(1, size // 4, len(samples) // _MOST_LAGS)
        self._starts = np.arange(0, len(samples) - size + 1, step)
        self._before = samples.start + self._starts + size <= round(baseline[1] * rate) + 1
        self.lags = (samples.start + self._starts + size / 2) / rate
        self._transform, self._weights = transform, weights
        self._trials, self.ledger = Trials(samples, channels, rate), Ledger(conditions, CAUSES)
        self._sums = np.zeros((len(conditions), len(self.lags), channels, len(weights)))

    def add(self, chunk: Chunk | None, cues: list[Cue]) -> dict[str, Array]:
        """The values of `VARIABLES` if a trial has ended, and else nothing."""
        if chunk is not None:
            self._trials.append(chunk)
        return self._enter(self._trials.take(cues))

    def cut(self) -> dict[str, Array]:
        return self._enter(self._trials.cut())

    def _enter(self, trials: list[Trial]) -> dict[str, Array]:
        if not trials:
            return {}
        size = self._transform.length
        for cue, samples, _ in trials:
            if samples:
                spectra = [self._transform(samples.data[at : at + size]) for at in self._starts]
                densities = np.array([self._transform.density(own[None]) for own in spectra])
                power = densities @ self._weights.T
                sound = np.asarray(power.all(axis=(0, 2)) & ~samples.mask().any(axis=0))
                self._sums[cue.condition] += power * sound[:, None]
        counts = self.ledger.enter([t.cue for t in trials], [t.reason for t in trials])
        before = self._sums[:, self._before].mean(axis=1, keepdims=True)
        change = self._sums / np.where(before > 0, before, np.nan) - 1
        return {"change": change, "count": counts["count"], "dropped": counts["dropped"]}
