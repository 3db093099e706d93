"""Making noise equal and independent in all directions of the sensor space."""

import numpy as np

from processors.head.sensors import Sensors
from streamer.chunk import Floats

# Typical noise, which weighs the types where there is no covariance: V, T and T/m.
_TYPICAL = {"eeg": 0.2e-6, "mag": 20e-15, "grad": 5e-13}
_CLIFF = 1e3  # a fall between neighbouring eigenvalues that only a lost dimension makes
_FAINT, _NOTHING = 1e-6, 1e-13  # of the largest eigenvalue


def whitener(
    sensors: Sensors,
    covariance: Floats | None = None,
    samples: float = np.inf,
    shrinkage: float = 0.0,
) -> Floats:
    """W (rank, channel), so that `data @ W.T` has unit noise. It includes `sensors.projector`.

    Parameters
    ----------
    covariance
        (channel, channel) of the noise, projected or not. Without it, or if it is zero, all
        channels of a type count alike.
    samples
        How many went into it. With over twice as many as channels, directions that hold no noise
        (after MaxFilter or ICA, or a flat channel) are dropped. With fewer they cannot be told from
        directions not yet seen, so give some `shrinkage`.
    shrinkage
        From 0 to 1: how far the covariance is moved towards equal noise within each type.
    """
    projector = sensors.projector
    if covariance is not None:
        covariance = projector @ covariance @ projector
    scale = levels(sensors, covariance)
    spans, strengths, _ = np.linalg.svd(sensors.operator, full_matrices=False)
    basis = np.linalg.qr(spans[:, strengths > 1e-6] / scale[:, None])[0].T / scale
    if covariance is None or not covariance.any():
        return basis @ projector
    powers, axes = np.linalg.eigh(basis @ covariance @ basis.T)
    powers, axes = np.maximum(powers[::-1], _NOTHING * powers[-1] / _CLIFF), axes[:, ::-1]
    rank = len(powers)
    if samples > 2 * len(sensors) or not shrinkage:
        lost = (powers[1:] < _FAINT * powers[0]) & (powers[:-1] > _CLIFF * powers[1:])
        lost[: rank // 8] = False  # so few directions over the rest are an artefact
        lost |= powers[1:] < _NOTHING * powers[0]
        rank = 1 + int(lost.argmax()) if lost.any() else rank
    powers = (1 - shrinkage) * powers[:rank] + shrinkage * powers[:rank].mean()
    return (axes[:, :rank] / np.sqrt(powers)).T @ basis @ projector


def levels(sensors: Sensors, covariance: Floats | None) -> Floats:
    """(channel,): the noise of each channel's type, after `sensors.projector`."""
    types = np.array(sensors.types)
    noise = np.array([_TYPICAL.get(kind, _TYPICAL["eeg"]) for kind in types])
    if covariance is not None:
        variances = ((sensors.projector @ covariance) * sensors.projector).sum(axis=1)
        for kind in set(sensors.types):
            if (power := variances[types == kind].mean()) > 0:
                noise[types == kind] = np.sqrt(power)
    return noise
