"""Travelling and static spikes in scalp EEG."""

from sim.scenarios._parts.eeg import cap_info
from sim.scenarios._parts.foci import RATE, Foci

CAP_64 = (  # noqa: SIM905 (a cap reads better in rows)
    "Fp1 Fp2 AF7 AF3 AFz AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 "
    "FT9 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 FT10 T7 C5 C3 C1 Cz C2 C4 C6 T8 "
    "TP9 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 TP10 P7 P5 P3 P1 Pz P2 P4 P6 P8 "
    "PO7 PO3 POz PO4 PO8 O1 Oz O2"
).split()


class Spikes(Foci):
    """64 electrodes at 1 kHz."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed, cap_info(CAP_64, RATE))


SCENARIO = Spikes
