"""A stand-in for an amplifier and a subject, who obeys the cues of bci_stimulus.py.

For 3 s after each cue, the 10 Hz rhythm over the opposite motor cortex is weak.
"""

import itertools
import time

import numpy as np
import pylsl

RATE, BLOCK = 250, 10
LABELS = ["C3", "C4", "Cz", "FC3", "FC4", "CP3", "CP4", "Pz"]
FIELDS = {"right": [1, 0, 0.3, 0.5, 0, 0.5, 0, 0.1], "left": [0, 1, 0.3, 0, 0.5, 0, 0.5, 0.1]}

info = pylsl.StreamInfo("bci-subject", "EEG", len(LABELS), RATE, "float32", "bci-subject")
info.set_channel_labels(LABELS)
info.set_channel_units("microvolts")
amplifier = pylsl.StreamOutlet(info)
print("Waiting for bci_stimulus.py.", flush=True)
while not (found := pylsl.resolve_byprop("name", "bci-cues", timeout=1)):
    pass
cues = pylsl.StreamInlet(found[0])
print("Sending bci-subject. Ctrl-C stops.", flush=True)

rng, start = np.random.default_rng(), pylsl.local_clock()
hand, cued = "", -np.inf
try:
    for block in itertools.count():
        stamps = start + (block * BLOCK + np.arange(BLOCK)) / RATE
        time.sleep(max(0, stamps[-1] - pylsl.local_clock()))
        marker, stamp = cues.pull_sample(timeout=0)
        if marker:
            hand, cued = marker[0], stamp
        samples = rng.normal(0, 8, (BLOCK, len(LABELS)))
        for (side, field), hz in zip(FIELDS.items(), (10.2, 10.9), strict=True):
            size = 5 if side == hand and stamps[0] < cued + 3 else 12
            samples += np.outer(size * np.sin(2 * np.pi * hz * stamps), field)
        amplifier.push_chunk(samples, stamps.tolist())
except KeyboardInterrupt:
    pass
