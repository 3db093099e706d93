"""What plots of pairs of channels share."""

import numpy as np

from streamer.result import Array

_MIXED = "Volume conduction and a shared reference raise it, with no coupling in the brain."
_BLIND = "Volume conduction cannot make it, and it is blind to coupling with no lag."
FOOLED = {  # by the measure of `connectivity`
    "coherence": _MIXED,
    "plv": _MIXED,
    "imaginary": f"{_BLIND} Above 0, the second channel follows.",
    "wpli": _BLIND,
    "envelope": "Orthogonalising takes out most of volume conduction. Shared artefacts raise it.",
}


def members_of(pairs: object, channels: int) -> Array:
    """(pair, 2), from a step's attribute `pairs`: a list of them, or anything else for all."""
    return (
        np.array(pairs) if isinstance(pairs, list) else np.transpose(np.triu_indices(channels, 1))
    )
