"""From wavelet energy to skeletons and band intensities: equations 4 and 5 of the paper."""

import numpy as np
from numpy.typing import NDArray

from processors.bands.transform import Singles
from processors.simd import WIDE, if_over, larger, load_first, spread, store
from streamer.kernels import kernel

Codes = NDArray[np.int8]

WEIGHTS = (1.0, 0.5, 0.25)
DOMINANCE = 0.8
FLOOR = 1e-4  # of the strongest maximum; weaker ones do not count
NO_BAND = -1


class Dominance:
    """`members` (frequency, band) is 1 where a frequency lies in a band."""

    def __init__(self, freqs: Singles, members: Singles) -> None:
        # The lowest frequency has no maximum, so its row stands for a missing skeleton.
        self._freqs, self._bands = np.append(np.float32(np.nan), freqs[1:]), members.shape[1]
        self._members = np.pad(members[1:], ((1, 0), (0, 0)))
        weights = np.tril([WEIGHTS] * 4, -1).astype(np.float32)
        scales = np.float32(1) / np.maximum(weights.sum(axis=1), 1)
        self._weights = np.column_stack([weights, scales])  # by the number of skeletons
        self._best = np.empty((3, WIDE), np.float32)

    def __call__(self, energy: Singles) -> tuple[Singles, Singles, Codes, Codes]:
        """Skeletons, intensities, and the dominant and leading band.

        `energy` is (frame, frequency, channel). The results are (frame, channel, rank) in Hz, NaN
        for a missing skeleton; (frame, channel, band); and two of (frame, channel), indices of
        bands or `NO_BAND`.
        """
        frames, _, width = energy.shape
        out = (
            np.empty((frames, width, 3), np.float32),
            np.empty((frames, width, self._bands), np.float32),
            np.empty((frames, width), np.int8),
            np.empty((frames, width), np.int8),
        )
        _rank(energy, self._freqs, self._members, self._weights, self._best, *out)
        return out


@kernel
def _rank(
    energy: Singles, freqs: Singles, members: Singles, weights: Singles, best: Singles,
    skeleton: Singles, intensity: Singles, dominant: Codes, leading: Codes,
) -> None:  # fmt: skip
    zero = spread(np.float32(0))
    for frame in range(energy.shape[0]):
        for first in range(0, energy.shape[2], WIDE):
            lanes = energy.shape[2] - first
            one = two = three = at_one = at_two = at_three = zero
            here = load_first(energy, (frame, 0, first), lanes)
            above = load_first(energy, (frame, 1, first), lanes)
            for f in range(1, energy.shape[1] - 1):
                below, here, above = here, above, load_first(energy, (frame, f + 1, first), lanes)
                # Two neighbours can round to one value; that must not hide their peak.
                peak = if_over(above, here, zero, if_over(here, below, here, zero))
                at = spread(np.float32(f))
                at_three = if_over(peak, two, at_two, if_over(peak, three, at, at_three))
                at_two = if_over(peak, one, at_one, if_over(peak, two, at, at_two))
                at_one = if_over(peak, one, at, at_one)
                three = if_over(peak, two, two, larger(peak, three))
                two = if_over(peak, one, one, larger(peak, two))
                one = larger(peak, one)
            least = spread(np.float32(FLOOR)) * one
            store(best, (0, 0), at_one)
            store(best, (1, 0), if_over(least, two, zero, at_two))
            store(best, (2, 0), if_over(least, three, zero, at_three))

            for lane in range(lanes if lanes < WIDE else WIDE):
                c = np.uint64(first + lane)
                i, j, k = (
                    np.uint32(best[0, lane]),
                    np.uint32(best[1, lane]),
                    np.uint32(best[2, lane]),
                )
                skeleton[frame, c, 0], skeleton[frame, c, 1] = freqs[i], freqs[j]
                skeleton[frame, c, 2] = freqs[k]
                n = np.uint32((i > 0) + (j > 0) + (k > 0))
                wi, wj, wk, scale = weights[n, 0], weights[n, 1], weights[n, 2], weights[n, 3]
                top, most = NO_BAND, np.float32(0)
                for band in range(members.shape[1]):
                    share = wi * members[i, band] + wj * members[j, band] + wk * members[k, band]
                    intensity[frame, c, band] = share = scale * share
                    top = band if share > most else top
                    most = share if share > most else most
                leading[frame, c] = top
                dominant[frame, c] = top if most > DOMINANCE else NO_BAND
