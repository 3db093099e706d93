"""The posterior as a function of the unmixing matrix, and its ascent.

Steps are relative, W ← (I + E)W, and come from L-BFGS on top of a block-diagonal Hessian, after
Ablin, Cardoso and Gramfort (2018), doi:10.1109/TSP.2018.2844203. Without a prior on the maps this
is extended Infomax.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from streamer.chunk import Floats

_BLOCK = 1 << 15  # values at a time, which stay in the processor's cache
_MEMORY, _HALVINGS = 7, 12
_FLATTEST = 0.01  # curvature; the likelihood has none between two Gaussian components


@dataclass(frozen=True)
class Point:
    """An unmixing matrix and the likelihood there.

    Attributes
    ----------
    value
        Σₖ log p(sₖ) + log|det W| for the mean sample, up to a constant.
    gradient
        (component, component): of `value` with respect to E.
    power, slope, pull
        (component,): the means of s², sech² s and s tanh s.
    """

    unmixing: Floats
    value: float
    gradient: Floats
    power: Floats
    slope: Floats
    pull: Floats

    @property
    def mixing(self) -> Floats:
        return np.linalg.inv(self.unmixing).astype(float)


class Likelihood:
    """Of white data (sample, component), with p(s) ∝ exp(−s²) sech²(s): the paper's equation 6.

    Where `kinds` is −1, cosh takes the place of sech. That suits a steady rhythm, such as mains.
    """

    def __init__(self, data: Floats) -> None:
        self.data = data
        self.kinds = np.ones(data.shape[1])
        self._covariance = data.T @ data / len(data)

    def at(self, unmixing: Floats) -> Point:
        size = len(unmixing)
        log_cosh, squares, cross = np.zeros(size), np.zeros(size), np.zeros((size, size))
        rows = max(1, _BLOCK // size)
        ones = np.ones(rows) / len(self.data)
        for first in range(0, len(self.data), rows):
            sources = self.data[first : first + rows] @ unmixing.T
            tanh, mean = np.tanh(sources), ones[: len(sources)]
            cross += tanh.T @ sources
            squares += mean @ (tanh * tanh)
            # cosh s = exp|s| / (1 + |tanh s|), which cannot overflow.
            np.abs(tanh, out=tanh)
            tanh += 1
            np.abs(sources, out=sources)
            sources -= np.log(tanh, out=tanh)
            log_cosh += mean @ sources
        cross /= len(self.data)
        covariance = unmixing @ self._covariance @ unmixing.T
        value = np.linalg.slogdet(unmixing)[1] - covariance.trace() - 2 * self.kinds @ log_cosh
        gradient = np.eye(size) - 2 * (covariance + self.kinds[:, None] * cross)
        return Point(
            unmixing, float(value), gradient, covariance.diagonal(), 1 - squares, cross.diagonal()
        )

    def adapt(self, point: Point) -> bool:
        """Give each component the density under which it is stable. True if one changed."""
        kinds = np.where(point.slope * point.power >= point.pull, 1.0, -1.0)
        changed, self.kinds = bool((kinds != self.kinds).any()), kinds
        return changed


class Ascent:
    """Raises likelihood − ½ Σₖ aₖᵀPₖaₖ, where aₖ is column k of W⁻¹. No step lowers it."""

    def __init__(self, likelihood: Likelihood, unmixing: Floats) -> None:
        self.likelihood, self.point = likelihood, likelihood.at(unmixing)
        self._history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)

    def climb(self, steps: int, enough: float, precisions: Floats | None = None) -> bool:
        """Take `steps` at most, with P (component, row, column). True if one gained < `enough`."""
        value, gradient = with_prior(self.point, precisions)
        stiffness: Floats | float = 0.0
        if precisions is not None:
            mixing = self.point.mixing
            stiffness = np.einsum("kri,ri->ik", precisions @ mixing, mixing)
        for _ in range(steps):
            step = self._direction(gradient, stiffness)
            for _ in range(_HALVINGS):
                trial = self.likelihood.at(self.point.unmixing + step @ self.point.unmixing)
                reached, slope = with_prior(trial, precisions)
                if reached > value:
                    break
                step = step / 2
            else:
                if not self._history:
                    return True
                self._history.clear()
                continue
            if np.vdot(step, gradient - slope) > 0:
                self._history.append((step, gradient - slope))
            gain, self.point, value, gradient = reached - value, trial, reached, slope
            if gain < enough:
                return True
        return False

    def _direction(self, gradient: Floats, stiffness: Floats | float) -> Floats:
        direction, shares = gradient.copy(), []
        for step, change in reversed(self._history):
            shares.append(np.vdot(step, direction) / np.vdot(step, change))
            direction -= shares[-1] * change
        direction = self._newton(direction, stiffness)
        for (step, change), share in zip(self._history, reversed(shares), strict=True):
            direction += (share - np.vdot(change, direction) / np.vdot(step, change)) * step
        return direction

    def _newton(self, gradient: Floats, stiffness: Floats | float) -> Floats:
        """For independent sources, the Hessian couples Eᵢⱼ with Eⱼᵢ alone."""
        point = self.point
        own = np.outer(2 + 2 * self.likelihood.kinds * point.slope, point.power) + stiffness
        lowest = (own + own.T - np.sqrt((own - own.T) ** 2 + 4)) / 2
        own = own + np.maximum(_FLATTEST - lowest, 0)
        return (own.T * gradient - gradient.T) / (own * own.T - 1)


def with_prior(point: Point, precisions: Floats | None) -> tuple[float, Floats]:
    """The value and the gradient that `Ascent` follows."""
    if precisions is None:
        return point.value, point.gradient
    mixing = point.mixing
    forces = np.einsum("krc,ck->rk", precisions, mixing)
    return point.value - float(np.vdot(mixing, forces)) / 2, point.gradient + mixing.T @ forces
