"""What `is_wave` takes for a wave, and whether `direction_error` holds. It takes minutes."""

import logging
from functools import cache

import mne
import numpy as np

import neurotide
from benchmarks._common import DATA, SCRATCH, table
from benchmarks.localisation import _cortical
from benchmarks.localisation._other_head import OtherBrain
from benchmarks.localisation.waves_evidence import FAST
from processors.head.subject import make_forward
from sim.cortical import Brain, meg_info
from tests.processors.head.anatomy import write_subject

EACH, SEED = 54, 1616  # events in a background
RUNS = [f"eegmmidb/S00{subject}R0{run}.edf" for subject in (1, 2) for run in (1, 2, 3, 4)]


def fitted(raw, at, head="template"):
    return neurotide.analyze(raw, [{"use": "waves", "at": list(at), "head": head}])["waves"]


def real(rng):
    """`is_wave` at blinks and at random times."""
    for name, files in (
        ("S001", sorted(DATA.glob("eegmmidb/S001*.edf"))),
        ("S002", sorted(DATA.glob("eegmmidb/S002*.edf"))),
        ("eegmat", sorted(DATA.glob("eegmat/*.edf"))),
    ):
        blinks, others = [], []
        for raw in map(neurotide.read, files):
            if len(at := _cortical.blinks(raw)):
                blinks += fitted(raw, at)["is_wave"].values.tolist()
            at = rng.uniform(3, raw.times[-1] - 1, 240 // len(files))
            others += fitted(raw, at)["is_wave"].values.tolist()
        yield [name, *(f"{sum(calls)} of {len(calls)}" for calls in (blinks, others))]


def added(brain, sources, background, levels, rng, head="template"):
    events = brain.signals(sources, _cortical.times(brain.info["sfreq"]))
    heard = [i for i, event in enumerate(events) if event.any()]  # the others lie in the skull
    events, levels = [events[i] for i in heard], np.resize(levels, len(heard))
    raw, peaks = _cortical.recording(brain.info, background, events, levels)
    found = fitted(raw, peaks + rng.uniform(-0.01, 0.01, len(peaks)), head)
    cosines = (found["direction"].values * [sources[i].direction for i in heard]).sum(axis=1)
    return found["is_wave"], np.arccos(cosines.clip(-1, 1)), found["direction_error"]


@cache
def backgrounds(kind):
    """Real EEG, or 102 magnetometers with the paper's noise."""
    if kind == "EEG":
        raws = [neurotide.read(DATA / run) for run in RUNS]
        return raws[0].info, [raw.get_data(tmax=60).T for raw in raws]
    info, rng = meg_info(1000.0, "mag"), np.random.default_rng(SEED)
    return info, [Brain(info).noise(rng, kind != "MEG").take(60_000) for _ in range(4)]


@cache
def forward(kind):
    """The template's own, made as for a person. For MEG its conductor is not the simulation's."""
    write_subject(folder := SCRATCH / kind.replace(" ", "-"))
    bem = folder / ("three-bem.fif" if kind == "EEG" else "one-bem.fif")
    made = make_forward(
        backgrounds(kind)[0], folder / "anna", bem, folder / "anna-trans.fif", "ico5"
    )
    mne.write_forward_solution(folder / "anna-fwd.fif", made, verbose="error")
    return str(folder / "anna-fwd.fif")


def pairs(rng):
    for kind in ("EEG", "MEG"):
        info, stretches = backgrounds(kind)
        calls = []
        for background in stretches:
            brain = OtherBrain(info, rng, skull=kind == "EEG")
            sources = _cortical.pairs(brain, rng, EACH)
            calls.append(added(brain, sources, background, [3, 5, 10], rng)[0])
        yield [kind, len(np.hstack(calls)), f"{np.hstack(calls).mean():.1%}"]


def directions(rng):
    for kind, name, folds, skull, own in (
        ("EEG", "right", False, False, True),
        ("EEG", "wrong skull and cap", False, True, True),
        ("EEG", "wrong skull and cap", False, True, False),
        ("EEG", "those and other folds", True, True, False),
        ("MEG", "right", False, False, True),
        ("MEG with sensor noise", "right", False, False, True),
        ("MEG", "other folds", True, False, False),
    ):
        info, stretches = backgrounds(kind)
        head, columns = forward(kind) if own else "template", []
        for background in stretches:
            brain = OtherBrain(info, rng, folds, skull)
            sources = _cortical.waves(brain, rng, np.resize(FAST, EACH))
            columns.append(added(brain, sources, background, [3], rng, head))
        is_wave, missed, error = (np.hstack(column) for column in zip(*columns, strict=True))
        within = missed <= error
        yield [
            f"{kind}, {name}",
            "a file" if own else "template",
            *(f"{share.mean():.0%}" for share in (is_wave, within[is_wave], within)),
            *(f"{np.degrees(np.nanmedian(angle)):.0f}°" for angle in (error[is_wave], error)),
            f"{np.degrees(np.median(missed[is_wave])):.0f}°",
        ]


if __name__ == "__main__":
    logging.getLogger("neurotide").setLevel(logging.ERROR)
    rng = np.random.default_rng(SEED)
    table("`is_wave` in real EEG", ["recordings", "blinks", "random times"], real(rng))
    table(
        "Static dipoles 40 mm and 8 ms apart, from another head, at SNR 3, 5 and 10",
        ["background", "pairs", "`is_wave`"],
        pairs(rng),
    )
    table(
        "Waves of 0.2–0.8 m/s at SNR 3",
        [
            "simulated head",
            "`head`",
            "`is_wave`",
            "within `direction_error`",
            "the same, of all",
            "its median",
            "the same, of all",
            "median miss",
        ],
        directions(rng),
    )
