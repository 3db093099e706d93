"""Which oscillations one dipole explains as well as the background lets anything."""

import numpy as np

from streamer.chunk import Floats, Mask
from streamer.result import Array

_PER_OCTAVE, _MOST = 12, 72
_STANDS_OUT = 4.0  # times the background's energy
_ADEQUATE = 2.5  # times what dipoles leave of the background
_CLEARLY = 2.0  # times less unexplained than by patches


def probes(bins: range, length: int) -> Array:
    """Fourier bins that sample the background, up to an octave beyond `bins` on either side."""
    low, high = max(1, bins[0] // 2), min(2 * bins[-1], length // 2)
    count = min(_MOST, 1 + round(_PER_OCTAVE * np.log2(high / low)))
    return np.unique(np.rint(np.geomspace(low, high, count)).astype(int))


def level(bins: range, probed: Array, values: Floats) -> Floats:
    """(bin, 1): the median of `values` (probe,) within an octave, which a rhythm hardly moves."""
    places = np.log2(probed)
    medians = [np.median(values[abs(places - place) <= 1]) for place in places]
    return np.interp(np.log2(np.array(bins)), places, medians)[:, None]


def keeps_dipole(energy: Floats, fit: Floats, rival: Floats, usual: Floats, left: Floats) -> Mask:
    """For oscillations with the dipole's `fit`, and the patches' as `rival`.

    Wide patches can mimic a deep dipole, and follow noise a little better. So an oscillation that
    stands out of the `usual` energy keeps its dipole, if that leaves no more than is `left` of the
    background. Otherwise the dipole must fit clearly better.
    """
    adequate = (energy > _STANDS_OUT * usual) & (energy * (1 - fit) <= _ADEQUATE * left)
    return adequate | ~(_CLEARLY * (1 - fit) > 1 - rival)
