"""A stand-in for an amplifier and a subject, who attends to the letter that speller.py asks for.

Each flash of that letter evokes a positive wave at Pz, a third of a second later.
"""

import itertools
import time
from collections import deque

import numpy as np
import pylsl

RATE, BLOCK, NAME = 250, 10, "speller-subject"
FIELD = {"Fz": 0.3, "Cz": 0.7, "P3": 0.6, "Pz": 1.0, "P4": 0.6, "PO7": 0.2, "Oz": 0.3, "PO8": 0.2}

info = pylsl.StreamInfo(NAME, "EEG", len(FIELD), RATE, "float32", NAME)
info.set_channel_labels(list(FIELD))
info.set_channel_units("microvolts")
amplifier = pylsl.StreamOutlet(info)
print("Waiting for speller.py.", flush=True)
while not (found := pylsl.resolve_byprop("name", "speller-flashes", timeout=1)):
    pass
flashes = pylsl.StreamInlet(found[0])
print(f"Sending {NAME}. Ctrl-C stops.", flush=True)

rng, start, targets = np.random.default_rng(), pylsl.local_clock(), deque(maxlen=8)
try:
    for block in itertools.count():
        stamps = start + (block * BLOCK + np.arange(BLOCK)) / RATE
        time.sleep(max(0, stamps[-1] - pylsl.local_clock()))
        markers = zip(*flashes.pull_chunk(), strict=True)
        targets.extend(stamp for marker, stamp in markers if marker[0] == "target")
        wave = np.exp(-0.5 * ((stamps[:, None] - np.array(targets) - 0.33) / 0.05) ** 2).sum(axis=1)
        samples = rng.normal(0, 10, (BLOCK, len(FIELD))) + 5 * np.outer(wave, list(FIELD.values()))
        amplifier.push_chunk(samples, stamps.tolist())
except KeyboardInterrupt:
    pass
