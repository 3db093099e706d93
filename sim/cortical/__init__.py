"""Travelling and static sources on the template cortex, over brain noise.

After Kuznetsova and Ossadtchi (2022), doi:10.31857/S0044467722030078. The sources lie on a finer
mesh than any that is fitted, and MNE computes the field of each.

    brain = Brain(meg_info(1000.0))
    source = travelling(brain.cortex, brain.cortex.nearest(place), heading, speed=0.4)
    (event,) = brain.signals([source], times)             # times in seconds from the peak
    noise = brain.noise(rng).take(len(times))
    data = noise + event * 3 / snr(event[abs(times) <= 0.01], noise[abs(times) <= 0.01])
"""

from sim.cortical.brain import Brain, meg_info, snr
from sim.cortical.noise import BrainNoise
from sim.cortical.sources import Source, in_turn, oscillation, pulse, static, travelling

__all__ = [
    "Brain",
    "BrainNoise",
    "Source",
    "in_turn",
    "meg_info",
    "oscillation",
    "pulse",
    "snr",
    "static",
    "travelling",
]
