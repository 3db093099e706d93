"""How often the decoders are right on public recordings, beside the textbook forms."""

import mne
import numpy as np
from scipy import linalg
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

import neurotide
from benchmarks._common import DATA, table
from neurotide.api.train import Gather, train
from processors.decode.training import cross_validate
from sim.recording import Recording

MOVEMENT = {"rest": ["T0"], "move": ["T1", "T2"]}
TASKS = [
    ("S001 run 3, movement against rest", "eegmmidb/S001R03.edf", MOVEMENT),
    ("S002 run 3, movement against rest", "eegmmidb/S002R03.edf", MOVEMENT),
    ("S001 run 3, left against right", "eegmmidb/S001R03.edf", {"l": ["T1"], "r": ["T2"]}),
    ("S002 run 3, left against right", "eegmmidb/S002R03.edf", {"l": ["T1"], "r": ["T2"]}),
    ("Graz, left against right", "formats/gdf/biosig_sample.gdf", {"l": ["769"], "r": ["770"]}),
]
SHUFFLES = 5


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
        raw, gather = neurotide.read(DATA / file), Gather(events=events)
        score, shuffled = train([Recording(raw)], [], gather).score, []
        for _ in range(SHUFFLES):
            labels = rng.permutation([example.condition for example in gather.examples])
            mixed = [e._replace(condition=c) for e, c in zip(gather.examples, labels, strict=True)]
            shuffled.append(cross_validate(mixed).trials)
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
        right = neurotide.analyze(raw, [step])["decode"]["confusion"].values.trace()
        plain = [
            np.argmax([plain_cca(data[c + 128 : c + 768], hz) for hz in (30, 20)]) for c in cues
        ]
        yield [name, len(cues), right, np.sum(np.array(plain) + 1 == shown)]


def idle():
    step = {"use": "decode", "freqs": [12, 15, 20], "channels": ["O1", "Oz", "O2", "POz"]}
    for run, eyes in (("R01", "open"), ("R02", "closed")):
        files = [DATA / f"eegmmidb/{person}{run}.edf" for person in ("S001", "S002")]
        results = [neurotide.analyze(file, [step])["decode"]["probability"] for file in files]
        best = np.concatenate(results).max(axis=1)
        yield [f"eyes {eyes}", *(f"{np.mean(best > level):.1%}" for level in (0.9, 0.99, 0.999))]


def main():
    mne.set_log_level("error")
    table(
        "CSP with LDA: cross-validated balanced accuracy. Chance is 0.50.",
        ["recording", "trials", "by trial", "by window", "labels shuffled", "MNE's CSP, by trial"],
        movement(),
    )
    table(
        "CCA on the Muse recording: 30 against 20 Hz.",
        ["channels", "trials", "right", "right with plain CCA"],
        flicker(),
    )
    table(
        "CCA with no flicker: decisions whose probability passes a level.",
        ["S001 and S002", "0.9", "0.99", "0.999"],
        idle(),
    )


if __name__ == "__main__":
    main()
