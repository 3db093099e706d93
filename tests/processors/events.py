"""A short MEG recording with simulated events, for the tests of dipoles and waves."""

from functools import cache

import mne
import numpy as np

from sim.cortical import Brain, meg_info, snr, static, travelling

PLACE, HEADING = np.array([-0.05, 0.0, 0.085]), np.array([0.0, 1.0, 0.0])


@cache
def brain(rate=1000.0):
    return Brain(meg_info(rate, "mag"))


@cache
def _background(rate):
    return brain(rate).noise(np.random.default_rng(0)).take(round(12 * rate))


def simulated(speeds, level=10.0, rate=1000.0, noise=1.0, **options):
    """Events at one place, 0.5 s apart from 6 s on. A speed of None is a static source."""
    model, half = brain(rate), round(0.1 * rate)
    start = model.cortex.nearest(PLACE)
    sources = [
        static(model.cortex, start, **options)
        if speed is None
        else travelling(model.cortex, start, HEADING, speed, **options)
        for speed in speeds
    ]
    times = [6 + 0.5 * number for number in range(len(speeds))]
    background = _background(rate)[: round((times[-1] + 0.5) * rate)]
    data, around = noise * background, np.arange(-half, half + 1) / rate
    for time, event in zip(times, model.signals(sources, around), strict=True):
        peak = round(time * rate)
        data[peak - half : peak + half + 1] += (
            event * level / snr(event[abs(around) <= 0.01], background)
        )
    return mne.io.RawArray(data.T, model.info.copy(), verbose="error"), times, sources
