"""The subject of `bci`, for stage maps."""

from sim.scenarios.bci import Bci


class Stages(Bci):
    pipeline = "stages"


SCENARIO = Stages
