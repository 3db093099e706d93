"""The FNS cross-correlator at a fixed cost for each cell.

For a window of T samples, θ ≥ 0 and L = T − τ − θ, the numerator of Demin et al.'s equation (1) is

    Σ (a[t] − a[t+τ]) (b[t+θ] − b[t+θ+τ]) = S(τ, θ) − C(θ + τ) − D(τ, θ),    t = 0 … L − 1,

where C(k) = Σ a[t] b[t+k] runs over the whole window. S holds the two products at lag θ, and D the
one at lag θ − τ. Each is a value of C less some terms at the window's ends, two more for each τ:

    S(τ, θ) = S(τ−1, θ)   − a[τ−1] b[τ−1+θ] − a[T−τ−θ] b[T−τ],    S(0, θ) = 2 C(θ)
    D(τ, θ) = D(τ−1, θ−1) − a[τ−1] b[θ−1]   − a[T−θ] b[T−τ],      D(0, θ) = C(θ), D(τ, 0) = C(−τ)

Negative θ is the same with a and b exchanged. Each sum in the denominator belongs to one channel,
and is tabulated once for all its pairs. Nothing is carried from one window to the next.

Rows are padded to whole vectors, with a norm of zero. Plain loops count with unsigned indices,
because the test for negative ones would keep the compiler from vectorising them.
"""

import numpy as np
from numba import njit, uint64
from numpy.typing import NDArray

from processors.simd import LANES, larger, load, prefetch, spread, store
from streamer.chunk import Floats

Indices = NDArray[np.int64]

HEAD, TAIL = 0, 1

# The expansion is wrong by some 1e-15 of the signals' energy. Where that is this many times the
# energy of their increments, as at a pure tone's period, the row is summed directly.
_CANCELLATION = 1e8
_TIE = 1e-12


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def tabulate(x: Floats, floor: float, theta_max: int, norms: Floats, loss: Floats) -> None:
    """One channel's share of the denominator.

    Parameters
    ----------
    x
        (sample,), with a sum of squares of 1.
    floor
        A sum of squared increments up to this is rounding alone. Its cells get q = 0.
    norms
        Out, (tau, 2, width): 1 / √Σd² without the last θ increments (`HEAD`), and without the
        first θ (`TAIL`). Columns past `theta_max` must be zero, and stay so.
    loss
        Out, (tau,): the largest value in each row of `norms`.
    """
    for row in range(len(norms)):
        late = x[row + 1 :]
        count = len(late)
        head, tail = norms[row, HEAD], norms[row, TAIL]
        # Growing the shortest sums needs no subtraction, so a large sample at an end does no harm.
        first = last = 0.0
        for t in range(uint64(count - theta_max)):
            first += (x[t] - late[t]) ** 2
            last += (x[t + uint64(theta_max)] - late[t + uint64(theta_max)]) ** 2
        head[theta_max], tail[theta_max] = first, last
        for step in range(theta_max):
            theta, t = uint64(theta_max - 1 - step), uint64(count - theta_max + step)
            first += (x[t] - late[t]) ** 2
            last += (x[theta] - late[theta]) ** 2
            head[theta], tail[theta] = first, last
        loss[row] = max(_invert(head, floor), _invert(tail, floor))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _invert(sums: Floats, floor: float) -> float:
    largest = np.int64(0)
    for k in range(uint64(len(sums))):
        sums[k] = 1.0 / np.sqrt(sums[k]) if sums[k] > floor else 0.0
        largest = max(largest, _bits(sums[k]))
    return np.int64(largest).view(np.float64)


@njit(cache=True, nogil=True)
def _bits(value: float) -> np.int64:
    """Floats from zero up sort as their bits do, and only a maximum of integers gets SIMD."""
    return np.float64(value).view(np.int64)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def correlate(
    signals: Floats,
    firsts: Indices,
    second: int,
    products: Floats,
    norms: Floats,
    losses: Floats,
    slots: Indices,
    slot: int,
    theta_max: int,
    rows: Indices,
    summaries: Floats,
    kept: Indices,
    surfaces: NDArray[np.float32],
) -> None:
    """The surfaces of the pairs (`firsts[k]`, `second`), reduced as they are made.

    Parameters
    ----------
    signals
        (channel, sample), each with a sum of squares of 1.
    products
        (k, lag): C, with the negative lags at the end, as an inverse FFT leaves them.
    norms, losses
        Tables from `tabulate`: `slots[k]` is that of `firsts[k]`, and `slot` that of `second`.
    summaries
        Out: row `rows[k]` gets the asymmetry, the peak, and the peak's θ in samples.
    surfaces
        Out, (surface, tau, theta): number `kept[k]` gets the surface, unless that is negative.
    """
    tau_max, width = norms.shape[1], norms.shape[3]
    # The first index of each is the side: 0 for θ ≥ 0, 1 for θ ≤ 0.
    reach = width + (tau_max // LANES + 1) * LANES
    starts, ends, far = aligned(2, reach), aligned(2, reach), aligned(2, reach)
    diagonal, same, lanes = aligned(2, reach), aligned(2, width), aligned(2, LANES)
    q = aligned(4, width).reshape(2, 2, width)  # the row in hand, and that of the peak so far
    b = signals[second]
    _edges(b, tau_max + theta_max, starts[1], ends[1])

    for k in range(len(firsts)):
        a, own = signals[firsts[k]], slots[k]
        _edges(a, tau_max + theta_max, starts[0], ends[0])
        _begin(products[k], tau_max, theta_max, far, diagonal, same)
        differences = magnitudes = spread(0.0)
        best, hand, middle = -1.0, 0, 0.0
        for row in range(tau_max):
            tau, slide = row + 1, tau_max - row - 1
            for side in range(2):
                other = 1 - side
                early, late = (own, slot) if side == 0 else (slot, own)
                start, end = spread(starts[side, tau]), spread(ends[other, tau])
                for theta in range(0, width, LANES):
                    s = load(same, (side, theta))
                    s = s - start * load(starts, (other, tau + theta))
                    s = s - end * load(ends, (side, tau + theta))
                    store(same, (side, theta), s)
                    d = load(diagonal, (side, slide + theta))
                    d = d - start * load(starts, (other, theta))
                    d = d - end * load(ends, (side, theta))
                    store(diagonal, (side, slide + theta), d)
                    numerator = s - load(far, (side, tau + theta)) - d
                    prefetch(norms, (early, row + 2, HEAD, theta))
                    prefetch(norms, (late, row + 2, TAIL, theta))
                    norm = load(norms, (early, row, HEAD, theta))
                    norm = norm * load(norms, (late, row, TAIL, theta))
                    store(q, (hand, side, theta), numerator * norm)
            if losses[own, row] * losses[slot, row] > _CANCELLATION:
                _sum_directly(a, b, tau, theta_max, norms[own], norms[slot], q[hand, 0])
                _sum_directly(b, a, tau, theta_max, norms[slot], norms[own], q[hand, 1])

            tops = spread(0.0)
            for theta in range(0, width, LANES):
                after, before = load(q, (hand, 0, theta)), load(q, (hand, 1, theta))
                differences = differences + abs(after - before)
                magnitudes = magnitudes + (abs(after) + abs(before))
                tops = larger(tops, larger(abs(after), abs(before)))
            middle += abs(q[hand, 0, 0])  # θ = 0 is on both sides, and must count once
            if kept[k] >= 0:
                _store(q[hand], theta_max, surfaces[kept[k], row])
            store(lanes, (0, 0), tops)
            largest = 0.0
            for lane in range(LANES):
                largest = max(largest, lanes[0, lane])
            if largest > best + _TIE:
                best, hand = largest, 1 - hand

        store(lanes, (0, 0), differences)
        store(lanes, (1, 0), magnitudes)
        whole = lanes[1].sum() - middle
        summaries[rows[k], 0] = min(lanes[0].sum() / whole, 1.0) if whole > 0 else 0.0
        summaries[rows[k], 1], summaries[rows[k], 2] = _peak(q[1 - hand], best)


@njit(cache=True, nogil=True)
def aligned(rows: int, width: int) -> Floats:
    """Zeros that begin on a cache line: a vector that straddles two takes twice as long."""
    spare = np.zeros(rows * width + LANES)
    first = -(np.int64(spare.ctypes.data) // 8) % LANES
    return spare[first : first + rows * width].reshape(rows, width)


@njit(cache=True, nogil=True)
def _edges(x: Floats, reach: int, start: Floats, end: Floats) -> None:
    """start[n] = x[n − 1] and end[n] = x[T − n]. Both stay zero at n = 0."""
    for n in range(1, reach + 1):
        start[n], end[n] = x[n - 1], x[len(x) - n]


@njit(cache=True, nogil=True)
def _begin(
    c: Floats, tau_max: int, theta_max: int, far: Floats, diagonal: Floats, same: Floats
) -> None:
    """C by lag, D by θ − τ + τmax, and S by θ, all at τ = 0."""
    diagonal[:] = 0.0
    same[:] = 0.0
    for side, sign in enumerate((1, -1)):
        for lag in range(tau_max + theta_max + 1):
            far[side, lag] = c[sign * lag]
            diagonal[side, lag] = c[sign * (lag - tau_max)]
        for lag in range(theta_max + 1):
            same[side, lag] = 2 * c[sign * lag]


@njit(cache=True, nogil=True, fastmath=True)
def _sum_directly(
    a: Floats, b: Floats, tau: int, theta_max: int, a_norms: Floats, b_norms: Floats, q: Floats
) -> None:
    first, second = a[:-tau] - a[tau:], b[:-tau] - b[tau:]
    for theta in range(theta_max + 1):
        total, shifted = 0.0, second[theta:]
        for t in range(uint64(len(shifted))):
            total += first[t] * shifted[t]
        q[theta] = total * a_norms[tau - 1, HEAD, theta] * b_norms[tau - 1, TAIL, theta]


@njit(cache=True, nogil=True)
def _store(q: Floats, theta_max: int, out: NDArray[np.float32]) -> None:
    for theta in range(theta_max + 1):
        out[theta_max - theta] = min(max(q[1, theta], -1.0), 1.0)
        out[theta_max + theta] = min(max(q[0, theta], -1.0), 1.0)


@njit(cache=True, nogil=True)
def _peak(q: Floats, largest: float) -> tuple[float, int]:
    """The value and the θ of the cell nearest to θ = 0 that has the largest magnitude."""
    for theta in range(q.shape[1]):
        for side in range(2):
            if abs(q[side, theta]) >= largest - _TIE:
                return min(max(q[side, theta], -1.0), 1.0), theta * (1 - 2 * side)
    return np.nan, 0
