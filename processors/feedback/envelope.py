"""The amplitude of a band, with as little delay as its width allows."""

from collections.abc import Iterable

import numpy as np
from scipy import signal

from processors.feedback.expression import Edges
from processors.phase.design import Design
from processors.phase.estimator import Estimator
from processors.quality.filters import Sections
from streamer.chunk import Chunk, Floats

_DOUBT = 3.0  # see `Design.fit`: a trained rhythm is meant to change


class Envelope:
    """√(y² + q²) of a Butterworth band-pass y, and of q, which is y a quarter period later.

    An all-pass filter makes q. So a sine in the middle of the band gives its amplitude with no
    ripple, and no window is needed to average one out. Those of `without` that lie outside the band
    are stopped, so that a strong rhythm in one of them does not pass for this one.

    Attributes
    ----------
    delay
        The group delay in the middle of the band, in seconds.
    """

    def __init__(
        self, band: Edges, order: int, rate: float, columns: int, without: Iterable[Edges] = ()
    ) -> None:
        sections = signal.butter(order, band, "bandpass", fs=rate, output="sos")
        for other in without:
            if other[1] <= band[0] or other[0] >= band[1]:
                stop = signal.butter(2, other, "bandstop", fs=rate, output="sos")
                sections = np.concatenate([sections, stop])
        tangent = np.sqrt(np.tan(np.pi * np.array(band) / rate).prod())
        pole = (tangent - 1) / (tangent + 1)
        self._pass = Sections(sections, columns)
        self._turn = Sections(np.array([[pole, 1, 0, 1, pole, 0]]), columns)
        around = np.arctan(tangent) * rate / np.pi + np.array([-5e-4, 5e-4])
        below, above = signal.sosfreqz(sections, around, fs=rate)[1]
        self.delay = float(np.angle(below / above) / (2 * np.pi * 1e-3))

    def __call__(self, data: Floats) -> Floats:
        """(sample, column), in the unit of `data`."""
        passed = self._pass(data)
        return np.hypot(passed, self._turn(passed))

    def reset(self) -> None:
        self._pass.reset()
        self._turn.reset()


class Fitted:
    """The magnitude of `phase`'s filter, fitted on the samples before index `stop`.

    Before that, and with none, it is ecHT's.

    Attributes
    ----------
    delay
        About the seconds until half of a change has passed.
    memory
        The seconds that the filter spans.
    """

    def __init__(self, band: Edges, rate: float, columns: int, stop: int) -> None:
        self._design, self._columns = Design(band, rate), columns
        self.delay, self.memory = 0.15 / (band[1] - band[0]), self._design.reach / rate
        self.fit_at(stop)

    def fit_at(self, stop: int) -> None:
        self._estimator = Estimator(self._design, self._columns, stop, _DOUBT)

    def __call__(self, chunk: Chunk) -> Floats:
        return np.abs(self._estimator(chunk)[:, 0])

    def reset(self) -> None:
        self._estimator.cut()
