"""From settings in seconds to sizes in samples, and the refusal of those that cannot be served."""

import bisect
import math
from collections.abc import Callable

import numpy as np

from processors.fns.correlator import Size, working_bytes
from processors.fns.pairs import Pairs
from streamer.errors import NeurotideError
from streamer.step import LONGEST_CHUNK

MEMORY_LIMIT = 1e9  # bytes
_SHORTEST = 16  # samples in a window
_LONGEST_DEFAULT = 512  # samples of τ and θ: a surface grows with the square of the rate
_YEAR = 3.2e7


def samples(seconds: float, rate: float) -> int:
    """To the nearest. A year is as good as for ever, and keeps the count within 64 bits."""
    return round(min(max(seconds, -_YEAR), _YEAR) * rate)


def in_seconds(count: int, rate: float) -> str:
    """The shortest number that a user can copy into a setting to get `count` samples."""
    texts = (f"{round(count / rate, digits):.12g}" for digits in range(2, 13))
    return next(text for text in texts if abs(float(text) * rate - count) < 0.2)


def size_for(window: float, tau_max: float | None, theta_max: float | None, rate: float) -> Size:
    length = samples(window, rate)
    if length < _SHORTEST:
        raise NeurotideError(
            f"`window` holds {length} samples, too few to correlate. Set it to "
            f"{in_seconds(_SHORTEST, rate)} s or more."
        )
    usual = min(length // 4, _LONGEST_DEFAULT)
    tau, theta = (
        usual if value is None else samples(value, rate) for value in (tau_max, theta_max)
    )
    if tau < 1:
        raise NeurotideError(
            f"`tau_max` is less than a sample. Set it to {in_seconds(1, rate)} s or more."
        )
    if (tau_max or tau / rate) + (theta / rate if theta_max is None else theta_max) <= window / 2:
        # Rounding to samples must not break a rule that the settings keep.
        while tau + theta > length // 2:
            tau, theta = (tau - 1, theta) if tau > theta else (tau, theta - 1)
    if tau + theta > length // 2:
        fitting = min(max(1, length // 2 * tau // (tau + theta)), length // 2)
        raise NeurotideError(
            f"`tau_max` + `theta_max` is {(tau + theta) / rate:.4g} s, over half of `window` "
            f"({length / rate:.4g} s), which leaves too few samples in a sum. Set tau_max = "
            f"{in_seconds(fitting, rate)} and theta_max = "
            f"{in_seconds(length // 2 - fitting, rate)}, or window = "
            f"{in_seconds(2 * (tau + theta), rate)}"
            + (" with both of them given." if None in (tau_max, theta_max) else ".")
        )
    return Size(length, tau, theta)


def check_memory(size: Size, hop: int | None, held: int, pairs: Pairs, rate: float) -> None:
    """Refuse what needs over `MEMORY_LIMIT`. `held` samples are kept beside a window's own."""
    channels, firsts = len(pairs.picks), len(np.unique(pairs.members[:, 0]))
    rows = 1 if hop is None else math.ceil(LONGEST_CHUNK * rate / hop)

    def need(size: Size = size, rows: int = rows, kept: int = len(pairs.kept)) -> int:
        row = 4 * kept * math.prod(size.surface) + 32 * len(pairs.labels)
        row += 6 * channels * size.window
        state = 30 * channels * (size.window + held) + 1000 * len(pairs.labels)
        # A chunk's rows exist twice on their way to a sink.
        return working_bytes(size, channels, firsts) + state + 2 * rows * row

    if need() <= MEMORY_LIMIT:
        return

    def most(limit: int, cost: Callable[[int], int]) -> int:
        return bisect.bisect_right(range(1, limit + 1), MEMORY_LIMIT, key=cost)

    def shrunk(tau: int) -> Size:
        return Size(size.window, tau, size.theta_max * tau // size.tau_max)

    def brief(length: int) -> Size:
        tau, theta = (min(reach, length // 4) for reach in size[1:])
        return Size(length, max(tau, 1), theta)

    def spell(size: Size) -> str:
        tau, theta = (in_seconds(reach, rate) for reach in size[1:])
        return f"tau_max = {tau} and theta_max = {theta}"

    remedies = []
    if need(kept=0) <= MEMORY_LIMIT:
        count = most(len(pairs.kept), lambda kept: need(kept=kept))
        remedies.append(
            f"list at most {count} pairs in `surfaces`" if count else "set surfaces = []"
        )
    if count := most(rows, lambda rows: need(rows=rows)):
        remedies.append(f"set hop = {in_seconds(math.ceil(LONGEST_CHUNK * rate / count), rate)}")
    if tau := most(size.tau_max, lambda tau: need(shrunk(tau))):
        remedies.append(f"set {spell(shrunk(tau))}")
    elif (length := most(size.window, lambda length: need(brief(length)))) >= _SHORTEST:
        remedies.append(f"set window = {in_seconds(length, rate)}, {spell(brief(length))}")
    remedy = "; or ".join(remedies) or "use fewer channels, or an `offset` nearer to zero"
    raise NeurotideError(
        f"These settings need {need() / 1e9:.3g} GB of memory, and the limit is "
        f"{MEMORY_LIMIT / 1e9:g} GB. To fit, {remedy}."
    )
