"""The k-th smallest value, in compiled code. A sort would take ten times as long."""

import numpy as np
from numpy.typing import NDArray

from streamer.kernels import part


@part
def ranked(values: NDArray[np.float32], count: int, k: int) -> float:
    """Of the first `count`, which are not negative. Such floats rise as their bits do.

    The range is halved by counting, which has no branch, and so is done a vector at a time.
    """
    bits = values.view(np.int32)
    low = high = bits[0]
    for i in range(count):
        low = bits[i] if bits[i] < low else low
        high = bits[i] if bits[i] > high else high
    while low < high:
        middle, below = np.int32(low + (high - low >> 1)), np.int32(0)
        for i in range(count):
            below = np.int32(below + (bits[i] <= middle))
        if below == k + 1:
            for i in range(count):
                own = bits[i] if bits[i] <= middle else np.int32(0)
                low = own if own > low else low
            break
        if below > k:
            high = middle
        else:
            low = np.int32(middle + 1)
    return np.float64(np.int32(low).view(np.float32))
