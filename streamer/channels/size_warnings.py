"""Whether a signal's size fits the unit that it was declared in."""

import numpy as np

from streamer.channels.description import Description
from streamer.chunk import Floats

SECONDS = 2.0
# The typical size of a channel's fluctuations. Real signals, good or bad, lie far within these.
_PLAUSIBLE = {"V": (1e-7, 5e-3), "T": (1e-15, 1e-8), "T/m": (1e-14, 1e-6)}


def amplitudes(data: Floats) -> Floats:
    """A robust standard deviation of each channel, about its straight-line trend."""
    time = np.linspace(-1, 1, len(data))[:, None]
    data = data - data.mean(axis=0)
    rest = data - time * ((time * data).sum(axis=0) / max((time**2).sum(), 1e-12))
    return 1.4826 * np.median(np.abs(rest - np.median(rest, axis=0)), axis=0)


def doubts(description: Description, data: Floats) -> list[str]:
    """A sentence for each type of brain channel whose size suggests another unit."""
    sizes, sentences = amplitudes(data), []
    for kind, unit in (("eeg", "V"), ("mag", "T"), ("grad", "T/m")):
        own = sizes[(np.array(description.types) == kind) & (np.ptp(data, axis=0) > 0)]
        size = float(np.median(own)) if len(own) else 0.0
        if size and not _PLAUSIBLE[unit][0] < size < _PLAUSIBLE[unit][1]:
            sentences.append(
                f"The {kind} channels of '{description.name}' vary by {size:.2g} {unit}, which is "
                f"too {'much' if size > _PLAUSIBLE[unit][0] else 'little'} for a brain signal. "
                "The unit is probably wrong: set it with --unit."
            )
    return sentences
