"""When a frame earns a reward, and the thresholds that make a given share of frames do so."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d


class Rule:
    """A frame earns a reward if it and the `hold` frames before it are all on target.

    On target is: clean, the first measure beyond `threshold` (above it if `sign` is 1, below if
    -1), and no other measure above its entry in `limits`. Thresholds are NaN until `fit` sets them.

    Attributes
    ----------
    spread
        Half of the range that holds the middle two thirds of the first measure.
    """

    def __init__(
        self,
        *,
        sign: int,
        hold: int,
        inhibits: int,
        reward_rate: float,
        inhibit_rate: float,
        fixed: float | None,
        memory: int | None,
    ) -> None:
        self._sign, self._hold, self._fixed = sign, hold, fixed
        self._reward_rate, self._inhibit_rate = reward_rate, inhibit_rate
        self._past: deque[Sequence[float]] = deque(maxlen=memory)
        self._spoilt = [math.nan] * (1 + inhibits)
        self._run = 0
        self.threshold = math.nan if fixed is None else fixed
        self.limits = [math.nan] * inhibits
        self.spread = abs(fixed or 0.0) / 2 or 1.0
        self.fitted = False

    def remember(self, values: Sequence[float], clean: bool) -> None:
        """Keep a frame for `fit`. A spoilt stretch is kept as one, so it displaces nothing."""
        if clean:
            self._past.append(values)
        elif self._past and self._past[-1] is not self._spoilt:
            self._past.append(self._spoilt)

    def fit(self, least: int) -> None:
        """Set the thresholds that would have met the target rates on the clean frames kept."""
        past = np.array(self._past, dtype=float).reshape(-1, len(self._spoilt))
        clean = np.isfinite(past[:, 0])
        if clean.sum() < max(1, least):
            return
        limits = np.quantile(past[clean, 1:], 1 - self._inhibit_rate, axis=0)
        self.limits, self.fitted = limits.tolist(), True
        low, high = np.quantile(past[clean, 0], [1 / 6, 5 / 6])
        self.spread = float(high - low) / 2 or self.spread
        if self._fixed is None:
            # A frame earns its reward under every threshold below the worst of its hold time.
            allowed = clean & (past[:, 1:] <= limits).all(axis=1)
            signed = np.where(allowed, self._sign * past[:, 0], -np.inf)
            worst = minimum_filter1d(signed, self._hold + 1, origin=self._hold // 2)[clean]
            best = np.quantile(worst, 1 - self._reward_rate, method="lower")
            self.threshold = self._sign * float(max(best, (self._sign * past[clean, 0]).min()))

    def judge(self, values: Sequence[float], clean: bool) -> tuple[bool, bool]:
        """Whether the next frame earns a reward, and whether an inhibit is over its limit."""
        pairs = list(zip(values[1:], self.limits, strict=True))
        allowed = clean and all(value <= limit for value, limit in pairs)
        beyond = self._sign * (values[0] - self.threshold) > 0
        self._run = self._run + 1 if allowed and beyond else 0
        return self._run > self._hold, any(value > limit for value, limit in pairs)

    def level(self, value: float) -> float:
        """From 0 to 1 in the trained direction, with the threshold at 0.5."""
        return 0.5 + 0.5 * math.tanh(self._sign * (value - self.threshold) / (2.5 * self.spread))
