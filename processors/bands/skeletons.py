"""From wavelet energy to skeletons and band intensities: equations 4 and 5 of the paper."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from processors.bands.transform import Singles

Codes = NDArray[np.int8]

WEIGHTS = (1.0, 0.5, 0.25)
DOMINANCE = 0.8
FLOOR = 1e-4  # of the strongest maximum; weaker ones do not count
NO_BAND = -1


@njit(cache=True)
def dominance(
    energy: Singles, freqs: Singles, members: Singles
) -> tuple[Singles, Singles, Codes, Codes]:
    """Skeletons, intensities, and the dominant and leading band.

    `energy` is (frame, frequency, channel), and `members` (frequency, band) is 1 where a frequency
    lies in a band. The results are (frame, channel, rank) in Hz, NaN for a missing skeleton;
    (frame, channel, band); and two of (frame, channel), indices of bands or `NO_BAND`.
    """
    frames, count, width = energy.shape
    bands = members.shape[1]
    skeleton = np.full((frames, width, 3), np.nan, np.float32)
    intensity = np.empty((frames, width, bands), np.float32)
    dominant = np.empty((frames, width), np.int8)
    leading = np.empty((frames, width), np.int8)
    peaks, places = np.empty((3, width), np.float32), np.empty((3, width), np.int32)
    for frame in range(frames):
        peaks[:] = 0
        places[:] = 0
        for f in range(1, count - 1):
            _rank(energy[frame, f - 1], energy[frame, f], energy[frame, f + 1], np.int32(f),
                  peaks[0], peaks[1], peaks[2], places[0], places[1], places[2])  # fmt: skip
        for c in range(width):
            found = 0
            for rank in range(3):
                if peaks[rank, c] > 0 and peaks[rank, c] >= FLOOR * peaks[0, c]:
                    skeleton[frame, c, rank] = freqs[places[rank, c]]
                    found += 1
            first = np.float32(WEIGHTS[0] * (found > 0))
            second = np.float32(WEIGHTS[1] * (found > 1))
            third = np.float32(WEIGHTS[2] * (found > 2))
            scale = np.float32(1) / max(first + second + third, np.float32(1))
            one, two, three = (
                np.uint32(places[0, c]),
                np.uint32(places[1, c]),
                np.uint32(places[2, c]),
            )
            best, most = NO_BAND, np.float32(0)
            for band in range(bands):
                share = scale * (
                    first * members[one, band]
                    + second * members[two, band]
                    + third * members[three, band]
                )
                intensity[frame, c, band] = share
                best = band if share > most else best
                most = max(share, most)
            leading[frame, c] = best
            dominant[frame, c] = best if most > DOMINANCE else NO_BAND
    return skeleton, intensity, dominant, leading


@njit(cache=True)
def _rank(
    below: Singles, here: Singles, above: Singles, f: np.int32,
    top: Singles, second: Singles, third: Singles,
    at_top: NDArray[np.int32], at_second: NDArray[np.int32], at_third: NDArray[np.int32],
) -> None:  # fmt: skip
    """Sort one frequency's maxima into each channel's best three. It has no branch, for SIMD."""
    for c in range(len(here)):
        # Two neighbours can round to one value; that must not hide their peak.
        value = here[c] if (here[c] > below[c]) & (here[c] >= above[c]) else np.float32(0)
        one, two, three = top[c], second[c], third[c]
        at_one, at_two, at_three = at_top[c], at_second[c], at_third[c]
        at_third[c] = at_two if value > two else (f if value > three else at_three)
        at_second[c] = at_one if value > one else (f if value > two else at_two)
        at_top[c] = f if value > one else at_one
        third[c] = two if value > two else (value if value > three else three)
        second[c] = one if value > one else (value if value > two else two)
        top[c] = value if value > one else one
