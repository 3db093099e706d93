"""Whether `stability` on one half of a real recording tells which components the other repeats."""

import logging

import numpy as np
from sklearn.metrics import roc_auc_score

import neurotide
from benchmarks._common import DATA, table
from sinks.display.words import STABLE

STEPS = [{"use": "filter", "highpass": 1, "lowpass": 40}, {"use": "emsica", "calibration": "all"}]
SETS = {  # `stability` was shaped on S001's first four runs, and on three other eegmat subjects
    "S002, 64 electrodes": "eegmmidb/S002*.edf",
    "S001's later runs": "eegmmidb/S001R1*.edf",
    "eegmat, 19 electrodes": "eegmat/Subject[12]*.edf",
    "EEGLAB's sample, 30 electrodes": "formats/eeglab/eeglab_data.set",
}


def fitted(raw):
    """Stabilities, unit patterns (component, channel), peaks, and shares of the variance."""
    found = neurotide.analyze(raw, STEPS)["emsica"]
    patterns = (found["mixing"] - found["mixing"].mean("channel")).values.T
    peaks = found["position"].values[abs(found["maps"].values).argmax(axis=0)]
    units = patterns / np.linalg.norm(patterns, axis=1, keepdims=True)
    return found["stability"].values, units, peaks, found["explained"].values


def repeats(file):
    """(4, component): stability and variance; whether the pattern repeats, and its peak too."""
    raw = neurotide.read(file)
    middle = raw.times[-1] / 2
    halves, columns = [fitted(raw.copy().crop(*span)) for span in ((0, middle), (middle, None))], []
    for (stability, ours, peaks, explained), (_, theirs, places, _) in (halves, halves[::-1]):
        likeness = abs(ours @ theirs.T)
        near = np.linalg.norm(peaks - places[likeness.argmax(axis=1)], axis=1) < 0.02
        again = likeness.max(axis=1) > 0.9
        columns.append([stability, explained, again, again & near])
    return np.hstack(columns)


def row(name, stability, explained, again, in_place):
    stable = stability >= STABLE
    areas = ((again, stability), (again, explained), (in_place, stability))
    return [
        name,
        f"{again.sum():.0f} of {len(again)}",
        *(f"{roc_auc_score(*pair):.2f}" for pair in areas),
        *(f"{again[some].sum():.0f} of {some.sum()}" for some in (stable, ~stable)),
    ]


if __name__ == "__main__":
    logging.getLogger("neurotide").setLevel(logging.ERROR)
    found = {name: np.hstack([*map(repeats, sorted(DATA.glob(own)))]) for name, own in SETS.items()}
    table(
        "Components whose pattern repeats in the other half, with r over 0.9",
        [
            "recordings",
            "repeat",
            "AUC of `stability`",
            "AUC of `explained`",
            "`stability`, with the peak within 2 cm",
            "repeat, of the stable",
            "of the rest",
        ],
        [row(name, *own) for name, own in (found | {"all": np.hstack([*found.values()])}).items()],
    )
