"""How often the decoders are right on public recordings, beside the textbook forms."""

import logging

import mne
import numpy as np
from scipy import linalg
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

import neurotide
from benchmarks._common import DATA, table
from benchmarks.bci.decode_transfer import with_shuffled

MOVEMENT = {"rest": ["T0"], "move": ["T1", "T2"]}
TASKS = [
    ("S001 run 3, movement against rest", "eegmmidb/S001R03.edf", MOVEMENT),
    ("S002 run 3, movement against rest", "eegmmidb/S002R03.edf", MOVEMENT),
    ("S001 run 3, left against right", "eegmmidb/S001R03.edf", {"l": ["T1"], "r": ["T2"]}),
    ("S002 run 3, left against right", "eegmmidb/S002R03.edf", {"l": ["T1"], "r": ["T2"]}),
    ("Graz, left against right", "formats/gdf/biosig_sample.gdf", {"l": ["769"], "r": ["770"]}),
]
SHUFFLES, SURE = 5, 0.9


def with_mne(raw, events, folds):
    """MNE's CSP with LDA on 8–30 Hz, on the same trials and folds."""
    ids = {code: i for i, codes in enumerate(events.values(), start=1) for code in codes}
    found, _ = mne.events_from_annotations(raw, ids)
    filtered = raw.copy().load_data().filter(8, 30)
    epochs = mne.Epochs(filtered, found, tmin=0.5, tmax=4, baseline=None, preload=True)
    pipeline = make_pipeline(mne.decoding.CSP(4), LinearDiscriminantAnalysis())
    x, y = epochs.get_data(), epochs.events[:, 2]
    return cross_val_score(pipeline, x, y, cv=StratifiedKFold(folds), scoring="balanced_accuracy")


def movement():
    rng = np.random.default_rng(0)
    for name, file, events in TASKS:
        raw = neurotide.read(DATA / file)
        score = neurotide.train(raw, events).score
        shuffled = [
            neurotide.train(with_shuffled(raw, events, rng), events).accuracy
            for _ in range(SHUFFLES)
        ]
        peer = with_mne(raw, events, score.folds).mean()
        figures = (score.trials, score.windows, np.mean(shuffled), peer)
        yield [name, score.confusion.sum(), *(f"{figure:.2f}" for figure in figures)]


def plain_cca(window, hz):
    phase = 2 * np.pi * np.outer(np.arange(len(window)) / 256, [hz, 2 * hz])
    x, y = (
        linalg.orth(z - z.mean(axis=0)) for z in (window, np.hstack([np.sin(phase), np.cos(phase)]))
    )
    return linalg.svdvals(x.T @ y)[0]


def flicker():
    rows = np.loadtxt(DATA / "formats/muse/muselsl_ssvep.csv", delimiter=",", skiprows=1)
    cues = np.flatnonzero(rows[:, 6])
    shown = rows[cues, 6].astype(int)
    for name, count in (("all five", 5), ("without `Right AUX`", 4)):
        data = 1e-6 * rows[:, 1 : 1 + count]
        raw = mne.io.RawArray(data.T, mne.create_info(count, 256, "eeg"))
        raw.set_annotations(mne.Annotations(cues / 256, 0, shown.astype(str)))
        step = {"use": "decode", "freqs": [30, 20], "events": {"30 Hz": 1, "20 Hz": 2}, "hop": 1}
        right = [
            neurotide.analyze(raw, [step | more])["decode"]["confusion"].values
            for more in ({}, {"min_confidence": SURE})
        ]
        plain = [
            np.argmax([plain_cca(data[c + 128 : c + 768], hz) for hz in (30, 20)]) for c in cues
        ]
        yield [
            name,
            len(cues),
            right[0].trace(),
            f"{right[1].trace()} of {right[1].sum()}",
            np.sum(np.array(plain) + 1 == shown),
        ]


def idle():
    step = {"use": "decode", "freqs": [12, 15, 20], "channels": ["O1", "Oz", "O2", "POz"]}
    runs = {
        f"{person}, eyes {eyes}": [DATA / f"eegmmidb/{person}{run}.edf"]
        for run, eyes in (("R01", "open"), ("R02", "closed"))
        for person in ("S001", "S002")
    }
    runs["people doing sums"] = sorted(DATA.glob("eegmat/*.edf"))
    for name, files in runs.items():
        own = step | ({"channels": ["O1", "O2", "Pz"]} if len(files) > 1 else {})
        results = [neurotide.analyze(file, [own])["decode"] for file in files]
        best = np.concatenate([result["probability"] for result in results]).max(axis=1)
        sure = np.concatenate([result["confidence"] for result in results])
        yield [name, f"{np.mean(best > SURE):.1%}", f"{np.mean(sure >= SURE):.1%}"]


def main():
    mne.set_log_level("error")
    logging.getLogger("neurotide").setLevel(logging.ERROR)
    table(
        "CSP with LDA: cross-validated balanced accuracy. Chance is 0.50.",
        ["recording", "trials", "by trial", "by window", "labels shuffled", "MNE's CSP, by trial"],
        movement(),
    )
    table(
        "CCA on the Muse recording: 30 against 20 Hz.",
        ["channels", "trials", "right", f"with min_confidence {SURE}", "right with plain CCA"],
        flicker(),
    )
    table(
        "CCA with no flicker: decisions that pass 0.9.",
        ["recording", "`probability`", "`confidence`"],
        idle(),
    )


if __name__ == "__main__":
    main()
