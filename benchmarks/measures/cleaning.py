"""What `eog` and `asr` leave of real blinks and of alpha, beside meegkit's ASR."""

import logging

import numpy as np
from scipy import signal

from benchmarks._common import table
from benchmarks.localisation._cortical import blinks
from benchmarks.measures._real import output, physionet

FOREHEAD, BACK = ["Fp1", "Fpz", "Fp2", "AF7", "AF3", "AFz", "AF4", "AF8"], ["O1", "Oz", "O2"]
TUNED, FRESH = ("S001R03", "S002R03", "S002R04"), ("S001R08", "S001R10", "S001R12", "S001R14")
CALIBRATION = 30 * 160


def ours(raw, **parts):
    return output(raw, {"use": "clean", "publish": True, **parts})["data"].values.T


def meegkit(raw, cutoff):
    from meegkit.asr import ASR

    data, model = 1e6 * raw.get_data(), ASR(sfreq=160, cutoff=cutoff)
    model.fit(data[:, :CALIBRATION])
    return 1e-6 * np.hstack(
        [model.transform(own) for own in np.array_split(data, len(data.T) // 80, 1)]
    )


def left(raw, cleaned):
    """The mean blink's RMS on the forehead and everywhere, and alpha power.

    They count from the end of the first 30 s that hold a blink.
    """
    peaks = [round(160 * at) for at in blinks(raw)]
    start = CALIBRATION * (1 + min(peaks) // CALIBRATION)
    peaks = [at for at in peaks if at > start + 32]
    forehead, back = ([raw.ch_names.index(name) for name in own] for own in (FOREHEAD, BACK))

    def sizes(data):
        blink = np.mean([data[:, at - 32 : at + 32] for at in peaks], axis=0)
        alpha = signal.welch(data[back, start:], 160, nperseg=160)[1][:, 8:13].sum()
        return np.array([np.linalg.norm(blink[forehead]), np.linalg.norm(blink), alpha])

    return sizes(cleaned) / sizes(raw.get_data())


METHODS = {
    "`eog`": lambda raw: ours(raw, eog=True),
    "`asr`": lambda raw: ours(raw, asr=True),
    "meegkit's ASR, cutoff 5": lambda raw: meegkit(raw, 5),
    "the same, cutoff 20": lambda raw: meegkit(raw, 20),
}

if __name__ == "__main__":
    logging.getLogger("neurotide").setLevel(logging.ERROR)
    for title, names in (("that shaped the parts", TUNED), ("that did less so", FRESH)):
        raws = [physionet(name).filter(1, 40, verbose="error") for name in names]
        found = {
            name: np.array([left(raw, how(raw)) for raw in raws]) for name, how in METHODS.items()
        }
        table(
            f"What is left, in runs {title}: {', '.join(names)}",
            ["method", "blink, forehead", "blink, all channels", "occipital alpha power"],
            [
                [name, *(f"{c.min():.0%}–{c.max():.0%}" for c in own.T)]
                for name, own in found.items()
            ],
        )
