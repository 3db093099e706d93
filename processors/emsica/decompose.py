"""From a head and a calibration to a model."""

from dataclasses import replace

import numpy as np

from processors.emsica.blinks import blink_like
from processors.emsica.calibration import Clean
from processors.emsica.fit import MOST_ROUNDS, Fit, finish, infomax_rounds, joint_rounds
from processors.emsica.model import Model, mesh_values, typed
from processors.emsica.patches import patches
from processors.emsica.prior import MapPrior
from processors.head import Head, Sensors, whitener
from streamer.chunk import Floats, Mask
from streamer.errors import NeurotideError, log

_OUTSIDE = 16  # directions beyond the kept ones, in which a map's field is held small
_WORST_CONDITION = 1e6  # of the fields; solving squares it
_START_SHARE = 0.2  # of the progress bar


class Sources:
    """What a fit needs of a head: `basis` (patch, vertex), and each patch's place and field."""

    def __init__(self, head: Head) -> None:
        self.cortex, self.sensors = head.cortex, head.sensors
        basis = patches(head.cortex)
        fields = basis @ head.fixed().astype(float)
        visible = np.flatnonzero(fields.any(axis=1))
        self.basis, self.fields = basis[visible], fields[visible]
        self.places = self.basis @ head.cortex.positions


class Reduction:
    """A calibration on its first principal components, and the maps' prior there.

    Attributes
    ----------
    white, whitening
        The reduced data (sample, axis), and the matrix (axis, channel) that gives it.
    scale
        (channel,): the RMS of each channel's type, which makes types comparable.
    """

    def __init__(self, sources: Sources, clean: Clean, components: int | None, most: int) -> None:
        """Without `components`, as many as the rank allows, up to `most`."""
        self.sources, self.sensors = sources, _without(sources.sensors, clean.lost)
        data = clean.blocks.reshape(-1, len(self.sensors))
        data = data - data.mean(axis=0)
        self.covariance = data.T @ data / len(data)
        projector, types = self.sensors.projector, np.array(self.sensors.types)
        powers = (projector @ self.covariance @ projector).diagonal()
        if not powers.sum() > 1e-20 * self.covariance.trace():
            raise NeurotideError("All channels carry the same signal. Check the electrodes.")
        self.scale = np.sqrt([powers[types == kind].mean() or 1.0 for kind in types])
        rows = whitener(self.sensors, self.covariance, len(data))
        rows *= _signs(rows * self.scale)[:, None]  # LAPACK's choice may turn on rounding
        count = components or min(most, len(rows))
        if count > len(rows):
            raise NeurotideError(
                f"`components` is {count}, and the calibration has rank {len(rows)}. Set it to "
                f"{len(rows)} or fewer."
            )
        self.whitening, self.white = rows[:count], data @ rows[:count].T
        kept = sources.fields @ self.whitening.T
        _check_condition(kept)
        # The other axes count as the weakest kept one does. Whitened, mere noise would rule.
        gains = np.linalg.norm(rows * self.scale, axis=1)
        rest = sources.fields @ (rows[count:].T * gains[count - 1] / gains[count:])
        rest = rest @ np.linalg.eigh(rest.T @ rest)[1][:, -_OUTSIDE:]
        seen = np.linalg.norm(sources.fields @ projector / self.scale, axis=1)
        self.prior = MapPrior(np.hstack([kept, rest]), seen, sources.places, count)

    def maps(self, loads: Floats) -> Floats:
        """(component, vertex) in A·m."""
        return (loads / self.prior.norms) @ self.sources.basis

    def mixing(self, unmixing: Floats) -> Floats:
        """(channel, component), by regression: in the signal's own reference, which no fit sees."""
        return self.covariance @ self.whitening.T @ np.linalg.inv(unmixing)

    def patterns(self, mixing: Floats) -> Floats:
        """Without the reference, and with the sensor types made alike."""
        return self.sensors.projector @ mixing / self.scale[:, None]


def decompose(reduction: Reduction, clean: Clean, positions: Floats) -> Model:
    """Fit, and say so if that did not converge. `positions` is (channel, xyz) of the sensors."""
    ascent = finish(infomax_rounds(reduction.white), lambda share: _report(_START_SHARE * share))
    fit = finish(
        joint_rounds(ascent, reduction.prior),
        lambda share: _report(_START_SHARE + (0.99 - _START_SHARE) * share),
    )
    _report(1.0)
    if not fit.converged:
        log.warning(
            "The EMSICA fit did not converge within %d rounds, so its components may still be "
            "mixed. Use fewer `components`, or a longer `calibration`.",
            MOST_ROUNDS,
        )
    return _model(reduction, fit, len(clean.blocks), positions)


def _report(share: float) -> None:
    log.info("Fitting EMSICA", extra={"progress": share})


def _model(reduction: Reduction, fit: Fit, seconds: int, positions: Floats) -> Model:
    """Activations get unit variance, each map a positive peak, and the strongest comes first."""
    sensors, maps = reduction.sensors, reduction.maps(fit.loads)
    factors = (_signs(maps) * np.linalg.norm(fit.unmixing, axis=1))[:, None]
    maps, turn = maps * factors, fit.unmixing / factors
    mixing = reduction.mixing(turn)
    patterns = reduction.patterns(mixing)
    explained = (patterns**2).mean(axis=0)
    order = np.argsort(-explained, kind="stable")
    courses = (reduction.white @ turn.T).reshape(seconds, -1, len(turn))
    blink = blink_like(patterns, positions, np.array(sensors.types) == "eeg", courses)
    values = {
        "maps": maps[order].T,
        "mixing": mixing[:, order],
        "unmixing": (turn @ reduction.whitening)[order],
        "explained": explained[order],
        "blink": blink[order],
        "stability": np.full(len(turn), np.nan),
        "converged": fit.converged,
        "posterior": fit.posterior,
    }
    return Model(sensors.labels, typed(values | mesh_values(reduction.sources.cortex)))


def _signs(rows: Floats) -> Floats:
    return np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])


def _without(sensors: Sensors, lost: Mask) -> Sensors:
    """With the lost channels projected out as well. The lead field holds as it is."""
    if not lost.any():
        return sensors
    powers, axes = np.linalg.eigh(sensors.projector[np.ix_(~lost, ~lost)])
    basis = np.zeros((len(lost), np.count_nonzero(powers > 1 - 1e-9)))
    basis[~lost] = axes[:, powers > 1 - 1e-9]
    return replace(sensors, projector=basis @ basis.T)


def _check_condition(fields: Floats) -> None:
    """LB must have an inverse, so the cortex must reach each of the principal components."""
    triangle = np.asarray(np.linalg.qr(fields, mode="r"))
    count = len(triangle)
    while count and not np.linalg.cond(triangle[:count, :count]) < _WORST_CONDITION:
        count -= 1
    if count < fields.shape[1]:
        raise NeurotideError(
            f"The head model can explain only the first {count} principal components of this "
            f"signal. Set `components` to {count} or fewer, or give another `head`."
        )
