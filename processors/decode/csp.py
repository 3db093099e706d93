"""Common spatial patterns."""

import numpy as np
from scipy import linalg

from streamer.chunk import Floats
from streamer.errors import NeurotideError
from streamer.result import Array

_PAIRS = 2  # of components, from the two ends of the spectrum
_SHRINKAGE = 0.003  # towards the diagonal: enough for any reference, and free of units


def csp(windows: Floats, conditions: Array) -> tuple[Floats, Floats]:
    """The filters and the patterns (component, channel), from (window, sample, channel).

    The filters w solve A w = λ (A + B) w for the covariances of two conditions. With more than two,
    each condition is set against the mean of the others.
    """
    channels = windows.shape[-1]
    samples = (windows[conditions == c].reshape(-1, channels) for c in np.unique(conditions))
    covariances = np.array([x.T @ x / len(x) for x in samples])
    size = np.sqrt(covariances.mean(axis=0).diagonal())
    if not size.any():
        raise NeurotideError("Every channel is flat in the trials. Check the recording.")
    scale = np.divide(1, size, out=np.zeros(channels), where=size > 0)
    covariances *= np.outer(scale, scale)
    shrunk = (1 - _SHRINKAGE) * covariances + _SHRINKAGE * np.eye(channels)
    order = np.arange(channels)
    ends = order[(order < _PAIRS) | (order >= channels - _PAIRS)]
    filters, patterns = [], []
    for own in shrunk[: 1 if len(shrunk) == 2 else None]:
        both = own + (shrunk.sum(axis=0) - own) / (len(shrunk) - 1)
        vectors = linalg.eigh(own, both)[1][:, ends]
        fields = both @ vectors
        signs = np.sign(fields[np.abs(fields).argmax(axis=0), np.arange(len(ends))])
        filters.append((vectors * signs).T * scale)
        patterns.append((fields * signs).T * size)
    return np.vstack(filters), np.vstack(patterns)
