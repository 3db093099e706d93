"""All the pairs of one window: what is shared among them, and how the cores divide them."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from processors.fns.kernels import Indices, correlate, tabulate
from processors.simd import LANES, aligned_zeros
from streamer.chunk import Floats, Mask

WORKERS = min(os.cpu_count() or 1, 4)

_ROUNDING = 1e-14  # increments under this share of a channel's magnitude are not signal
_BLOCK_BYTES = 16 << 20  # of tables in use at one time: they should stay in the processor's cache
_SMALLEST_BLOCK, _LARGEST_BLOCK = 8, 64
_CELLS_FOR_THREADS = 2_000_000  # less work than this is done before a thread has woken


class Size(NamedTuple):
    """T, τmax and θmax, in samples."""

    window: int
    tau_max: int
    theta_max: int

    @property
    def surface(self) -> tuple[int, int]:
        return self.tau_max, 2 * self.theta_max + 1

    @property
    def table(self) -> tuple[int, int, int]:
        return self.tau_max, 2, LANES * math.ceil((self.theta_max + 1) / LANES)


class Frame(NamedTuple):
    """`asymmetry`, `peak` and `lag` (samples) are (pair,). `q` is (surface, tau, theta)."""

    asymmetry: Floats
    peak: Floats
    lag: Floats
    q: NDArray[np.float32]


class _Fan(NamedTuple):
    """The pairs of one channel, `second`, with the channels of a block."""

    second: int
    slot: int  # of its table, or -1 if it is not in the block
    firsts: Indices
    slots: Indices
    rows: Indices
    kept: Indices


def flat(window: Floats, size: Size) -> Mask:
    """For (channel, sample): which channels stand still in all the samples of a sum at τ = 1."""
    span = size.window - size.theta_max
    still = np.zeros(len(window), dtype=bool)
    for part in (window[:, :span], window[:, -span:]):
        low, high = part.min(axis=1), part.max(axis=1)
        still |= high - low <= _ROUNDING * np.maximum(high, -low)
    return still


def working_bytes(size: Size, channels: int, firsts: int) -> int:
    """What a `Correlator` holds at most, its output aside. `firsts` channels lead a pair."""
    block = _block_length(size, firsts)
    # Counted for four workers on any machine, so that a pipeline is refused on all or on none.
    tables = min(block + 4, channels) * math.prod(size.table)
    return 8 * (tables + 8 * size.window * (channels + 2 * block))


def _block_length(size: Size, firsts: int) -> int:
    most = min(max(_BLOCK_BYTES // (8 * math.prod(size.table)), _SMALLEST_BLOCK), _LARGEST_BLOCK)
    return math.ceil(firsts / math.ceil(firsts / most))


class Correlator:
    """Turns windows into frames, for `pairs` (pair, 2) of channels.

    The whole surface is given for the pairs whose numbers are in `kept`. Tables are held for one
    block of first channels at a time, so memory does not grow with the number of channels.
    """

    def __init__(
        self, size: Size, pairs: Indices, kept: Sequence[int], workers: int = WORKERS
    ) -> None:
        self._size, self._pairs, self._kept = size, pairs, np.array(kept, dtype=np.int64)
        large = len(pairs) * math.prod(size.surface) > _CELLS_FOR_THREADS
        self._workers = min(workers, WORKERS) if large else 1
        self._length = fft.next_fast_len(sum(size), real=True)  # no lag that is used wraps round
        firsts = np.unique(pairs[:, 0])
        self._spare = _block_length(size, len(firsts))  # each worker's own table comes after these
        self._norms = aligned_zeros((self._spare + self._workers, *size.table), float)
        self._losses = np.zeros(self._norms.shape[:2])
        surface = np.full(len(pairs), -1, dtype=np.int64)
        surface[self._kept] = np.arange(len(kept))
        blocks = [firsts[at : at + self._spare] for at in range(0, len(firsts), self._spare)]
        self._blocks = [(block.tolist(), list(self._fans(block, surface))) for block in blocks]

    def __call__(self, window: Floats, void: Mask) -> Frame:
        """`window` is (channel, sample). The pairs of `void` channels are NaN."""
        size = self._size
        # Only without its offset is the signal small enough for the expansion.
        signals = window - window.mean(axis=1, keepdims=True)
        signals[void] = 0.0
        scale = np.where(void, 1.0, np.abs(signals).max(axis=1))  # squares must not underflow
        scale *= np.where(void, 1.0, np.linalg.norm(signals / scale[:, None], axis=1))
        signals /= scale[:, None]
        rounding = np.where(void, 1.0, _ROUNDING * np.abs(window).max(axis=1) / scale)
        floors = size.window * rounding**2
        spectra = fft.rfft(signals, self._length)
        conjugates = spectra.conj()
        summaries = np.empty((len(self._pairs), 3))
        q = np.empty((len(self._kept), *size.surface), np.float32)

        def table(job: tuple[int, int], worker: int) -> None:
            slot, channel = job
            norms, losses = self._norms[slot], self._losses[slot]
            tabulate(signals[channel], floors[channel], size.theta_max, norms, losses)

        def sweep(fan: _Fan, worker: int) -> None:
            slot = fan.slot
            if slot < 0:
                slot = self._spare + worker
                table((slot, fan.second), worker)
            products = fft.irfft(conjugates[fan.firsts] * spectra[fan.second], self._length)
            correlate(
                signals, fan.firsts, fan.second, products, self._norms, self._losses, fan.slots,
                slot, size.theta_max, fan.rows, summaries, fan.kept, q,
            )  # fmt: skip

        for block, fans in self._blocks:
            self._share(table, list(enumerate(block)))
            self._share(sweep, fans)
        lost = void[self._pairs[:, 0]] | void[self._pairs[:, 1]]
        summaries[lost] = np.nan
        q[lost[self._kept]] = np.nan
        return Frame(summaries[:, 0], summaries[:, 1], summaries[:, 2], q)

    def _fans(self, block: Indices, surface: Indices) -> Iterator[_Fan]:
        inside = np.flatnonzero(np.isin(self._pairs[:, 0], block))
        seconds = self._pairs[inside, 1]
        for second in np.unique(seconds)[::-1].tolist():  # the longest first, to finish together
            rows = inside[seconds == second]
            firsts = self._pairs[rows, 0]
            slot = int(np.searchsorted(block, second)) if second in block else -1
            yield _Fan(second, slot, firsts, np.searchsorted(block, firsts), rows, surface[rows])

    def _share(self, work: Callable[[Any, int], None], jobs: list[Any]) -> None:
        """Each worker takes the next job until none is left. The caller is one of them."""
        waiting = iter(jobs)

        def drain(worker: int) -> None:
            for job in waiting:
                work(job, worker)

        helpers = [_pool().submit(drain, worker) for worker in range(1, self._workers)]
        drain(0)
        for helper in helpers:
            if not helper.cancel():  # still queued behind another step's work
                helper.result()


@cache
def _pool() -> ThreadPoolExecutor:
    # numba's own threads would abort the process if two lanes used them at once.
    return ThreadPoolExecutor(max(WORKERS - 1, 1), "fns")
