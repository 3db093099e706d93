"""Decoders that are trained on some recordings and run on others, beside offline pyRiemann."""

import itertools
import logging

import mne
import numpy as np
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.preprocessing import Whitening
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from sklearn.pipeline import make_pipeline

import neurotide
from benchmarks._common import DATA, table

MOVEMENT, HANDS = {"rest": ["T0"], "move": ["T1", "T2"]}, {"one": ["T1"], "two": ["T2"]}
ODDBALL, PEOPLE = {"other": ["1"], "target": ["2"]}, ("S001", "S002")


def riemann(estimator):
    return make_pipeline(Covariances(estimator), TangentSpace(), LogisticRegression())


def with_shuffled(raw, events, rng):
    notes, codes = raw.annotations, [code for own in events.values() for code in own]
    onsets = notes.onset[cued := np.isin(notes.description, codes)]
    shuffled = mne.Annotations(onsets, 0, rng.permutation(notes.description[cued].tolist()))
    return raw.copy().set_annotations(shuffled)


def live(model, raw, events, **settings):
    """The step's trials that were decided, and their share."""
    step = {"use": "decode", "model": model, "events": events, "hop": 1, **settings}
    trials = neurotide.analyze(raw, [step])["decode/trials"].to_dataset()
    decided = (trials["decision"] != "").values
    return trials.isel(trial=decided), decided.mean()


def epochs(raw, events, band, tmin, tmax):
    ids = {code: i for i, codes in enumerate(events.values(), start=1) for code in codes}
    filtered = raw.copy().load_data().pick("eeg").filter(*band)
    found = mne.Epochs(filtered, mne.events_from_annotations(raw, ids)[0], None, tmin, tmax, None)
    return found.get_data(), found.events[:, 2] - 1


def runs(*names):
    return [neurotide.read(DATA / f"eegmmidb/{name}.edf") for name in names]


def movement_tasks():
    """For each task its events, and pairs of recordings to train on and to run on."""
    both = [(3, 4), (4, 3)]
    yield "run to run", MOVEMENT, [runs(f"{p}R0{a}", f"{p}R0{b}") for p in PEOPLE for a, b in both]
    pairs = itertools.product(itertools.permutations(PEOPLE), (3, 4))
    yield "person to person", MOVEMENT, [runs(f"{p}R0{r}", f"{q}R0{r}") for (p, q), r in pairs]
    for name, own in (("left against right", (4, 8, 12)), ("fists against feet", (6, 10, 14))):
        raws = runs(*(f"S001R{run:02}" for run in own))
        yield f"S001 imagines {name}", HANDS, [raws[at:] + raws[:at] for at in range(3)]


def offline(raws, events):
    """Each recording is recentred on all of its trials, the last one too."""
    centred, labels = [], []
    for raw in raws:
        x, y = epochs(raw, events, (8, 30), 0.5, 4)
        centred.append(Whitening("riemann").fit_transform(Covariances("oas").transform(x)))
        labels.append(y)
    fitted = riemann("oas")[1:].fit(np.concatenate(centred[:-1]), np.concatenate(labels[:-1]))
    return balanced_accuracy_score(labels[-1], fitted.predict(centred[-1]))


def movement(events, raws, rng):
    def accuracy(model, **settings):
        trials, share = live(model, raws[-1], events, **settings)
        return balanced_accuracy_score(trials["label"], trials["decision"]), share

    tangent, csp = (neurotide.train(raws[:-1], events, way) for way in ("tangent", "csp"))
    mixed = neurotide.train([with_shuffled(r, events, rng) for r in raws[:-1]], events, "tangent")
    others = [accuracy(tangent, adapt=way)[0] for way in ("trials", False)]
    return *accuracy(tangent), *others, accuracy(csp)[0], offline(raws, events), accuracy(mixed)[0]


def brain_invaders():
    """The first half and the second."""
    stored = np.load(DATA / "p300/bi2012/subject_01_session_01.npz")
    info, cues = mne.create_info(stored["data"].shape[1], 128, "eeg"), stored["stim"].nonzero()[0]
    raw = mne.io.RawArray(1e-6 * stored["data"].T, info)
    return [
        raw.copy().set_annotations(mne.Annotations(own / 128, 0, stored["stim"][own].astype(str)))
        for own in np.split(cues, 2)
    ]


def oddball_tasks():
    days = [[*map(neurotide.read, sorted(DATA.glob(f"p300/muse/*day{n}*")))] for n in (1, 2)]
    for number, day in enumerate(days, start=1):
        yield f"Muse, day {number}: three runs to the rest", day[:3], day[3:]
    yield "Muse, day 1 to day 2", *days
    yield "Brain Invaders, first half to second", *([half] for half in brain_invaders())


def evoked(model, raws):
    """The AUC, the share decided, and the mean probability of a target beside their share."""
    found = [live(model, raw, ODDBALL) for raw in raws]
    targets = np.concatenate([own["label"] == "target" for own, _ in found])
    given = np.concatenate([own["probability"][:, 1] for own, _ in found])
    return (
        roc_auc_score(targets, given),
        np.mean([s for _, s in found]),
        given.mean(),
        targets.mean(),
    )


def oddball(train, test, rng):
    (x, y), (other, truth) = (
        map(np.concatenate, zip(*(epochs(r, ODDBALL, (1, 24), 0, 0.8) for r in raws), strict=True))
        for raws in (train, test)
    )
    peer = make_pipeline(XdawnCovariances(4, estimator="oas"), TangentSpace(), LogisticRegression())
    mixed = neurotide.train([with_shuffled(raw, ODDBALL, rng) for raw in train], ODDBALL, "erp")
    ours = evoked(neurotide.train(train, ODDBALL, "erp"), test)
    theirs = roc_auc_score(truth, peer.fit(x, y).decision_function(other))
    return *ours, theirs, evoked(mixed, test)[0]


if __name__ == "__main__":
    mne.set_log_level("error")
    logging.getLogger("neurotide").setLevel(logging.ERROR)
    rng = np.random.default_rng(0)
    table(
        "Balanced accuracy of the live step",
        ["task", "`tangent`", "decided", "trials", "no `adapt`", "`csp`", "pyRiemann", "shuffled"],
        (
            [name, *(f"{v:.3f}" for v in np.mean([movement(events, p, rng) for p in pairs], 0))]
            for name, events, pairs in movement_tasks()
        ),
    )
    table(
        "AUC of the live step",
        ["task", "`erp`", "decided", "mean probability", "targets", "pyRiemann", "shuffled"],
        ([name, *(f"{v:.3f}" for v in oddball(a, b, rng))] for name, a, b in oddball_tasks()),
    )
