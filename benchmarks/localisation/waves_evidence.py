"""Whether `evidence` tells waves from static sources, through the whole step. It takes minutes.

`python -m benchmarks.localisation.waves_evidence [WORD...]` runs the studies whose names hold
these words.
"""

import sys
from functools import partial

import numpy as np
from sklearn.metrics import roc_auc_score

import neurotide
from benchmarks import _common
from benchmarks.localisation import _cortical
from processors.waves.fit import SPEEDS
from sim.cortical import Brain, meg_info, oscillation, pulse, static

FAST = [speed for speed in SPEEDS if speed >= 0.2]
LEAD, APART, SEED = 21.0, 0.7, 7
SHAPES = [
    partial(pulse, width=0.012),
    partial(pulse, width=0.07),
    oscillation,
    None,
    lambda t: -t * np.exp(-0.5 * (t / 0.006) ** 2) / 0.004,  # two phases
    lambda t: np.exp(np.minimum(t / 0.003, -t / 0.015)),  # a sharp rise and a slow fall
    lambda t: pulse(t, 0.03) - 0.4 * pulse(t - 0.075, 0.13),  # a spike and a slow wave
]


def sources_of(brain, rng, count):
    """As many waves, static sources with the same course, and static sources of other shapes."""
    centres = rng.integers(len(brain.cortex), size=(2, count))
    return [
        *_cortical.waves(brain, rng, np.resize(FAST, count)),
        *(static(brain.cortex, at, rng.uniform(0.001, 0.004)) for at in centres[0]),
        *(
            static(brain.cortex, at, rng.uniform(0.001, 0.008), SHAPES[i % len(SHAPES)], False)
            for i, at in enumerate(centres[1])
        ),
    ]


def study(backgrounds, count, course="pulse"):
    """One row. Each background is an `mne.Info` and its samples, and takes 3 × `count` events."""
    rng, columns = np.random.default_rng(SEED), []
    for brain, background in backgrounds(rng, LEAD + APART * 3 * count):
        info, sources = brain.info, sources_of(brain, rng, count)
        events = brain.signals(sources, _cortical.times(info["sfreq"]))
        levels = np.append(np.full(2 * count, 3.0), rng.choice([3.0, 10.0, 30.0], count))
        raw, peaks = _cortical.recording(info, background, events, levels, LEAD, APART)
        at = list(peaks + rng.uniform(-0.01, 0.01, len(peaks)))
        found = neurotide.analyze(raw, [{"use": "waves", "at": at, "course": course}])["waves"]
        missed = np.linalg.norm(found["origin"] - [source.origin for source in sources], axis=1)
        cosines = (found["direction"].values * [source.direction for source in sources]).sum(axis=1)
        values = found["evidence"], found["is_wave"], found["r2"], missed, 1 - cosines < 0.1
        columns.append(np.reshape(values, (len(values), 3, count)))
    evidence, is_wave, r2, missed, close = np.concatenate(columns, axis=2)
    truth = np.repeat([1, 0], evidence.shape[1])
    return [
        evidence.shape[1],
        *(f"{roc_auc_score(truth, score[:2].ravel()):.2f}" for score in (evidence, r2)),
        *(f"{share:.0%}" if share > 0.1 else f"{share:.1%}" for share in is_wave.mean(axis=1)),
        f"{1000 * np.nanmedian(missed[0]):.0f} mm",
        f"{close[0].mean():.0%}",
    ]


def meg(types, sensor_noise, rounds, rng, seconds):
    brain = Brain(meg_info(1000.0, types))
    for _ in range(rounds):
        yield brain, brain.noise(rng, sensor_noise).take(round(1000 * seconds))


def eeg(rng, seconds):
    for name in ("S002R01", "S002R02", "S002R03"):
        raw = neurotide.read(_common.DATA / "eegmmidb" / f"{name}.edf")
        yield Brain(raw.info), raw.get_data(tmax=seconds).T


STUDIES = {
    "102 magnetometers, the paper's noise": (partial(meg, "mag", False, 5), 49),
    "the same, `periodic` fit": (partial(meg, "mag", False, 1), 49, "periodic"),
    "306 channels, with sensor noise": (partial(meg, ("mag", "grad"), True, 1), 49),
    "real EEG, 64 channels at 160 Hz": (eeg, 18),
}

if __name__ == "__main__":
    chosen = [name for name in STUDIES if all(word in name for word in sys.argv[1:])]
    _common.table(
        "Waves of 0.2–0.8 m/s at SNR 3, against static sources",
        [
            "background",
            "events of each kind",
            "AUC of `evidence`",
            "AUC of R²",
            "`is_wave`: waves",
            "static, same course",
            "static, other shapes",
            "median error of origin",
            "direction error under 0.1",
        ],
        (
            [name, *study(*STUDIES[name])]
            for name in chosen
            if "EEG" not in name or _common.DATA.is_dir()
        ),
    )
