"""Travelling and static spikes in MEG."""

from sim.cortical import meg_info
from sim.scenarios._parts.foci import RATE, Foci


class SpikesMeg(Foci):
    """102 magnetometers and 204 gradiometers at 1 kHz."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed, meg_info(RATE))


SCENARIO = SpikesMeg
