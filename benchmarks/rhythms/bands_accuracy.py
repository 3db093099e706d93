"""`bands` against the paper's equations, on eyes open and closed, and on simulated bursts."""

import numpy as np

import neurotide
from benchmarks._common import DATA, table
from sim import scenarios
from tests.processors.bands import reference


def bands(source, **settings):
    return neurotide.analyze(source, [{"use": "bands", **settings}])["bands"].to_dataset()


def error_of_exact(raw):
    """Over every frame and the ends too, where the equations see zeros beyond the recording."""
    ours = bands(raw, mode="exact", rate=5)
    energy = reference.energy(raw.get_data().T, raw.info["sfreq"], ours["time"].values)
    theirs = [[reference.intensities(reference.skeletons(e)) for e in frame] for frame in energy]
    errors = np.abs(ours["intensity"].values - theirs).mean(axis=(1, 2))
    return errors.mean(), errors[~ours["edge"].values].mean()


def real_recordings():
    rows = []
    for subject in ("S001", "S002"):
        for run, eyes in ((1, "open"), (2, "closed")):
            raw = neurotide.read(DATA / f"eegmmidb/{subject}R0{run}.edf")
            alpha = [
                bands(raw, mode=mode, channels=["O1", "Oz", "O2"])["intensity"].sel(band="alpha")
                for mode in ("exact", "live")
            ]
            errors = [f"{error:.5f}" for error in error_of_exact(raw)]
            rows.append([f"{subject}, eyes {eyes}", *errors, *(f"{a.mean():.2f}" for a in alpha)])
    header = ["recording", "error", "error without the ends", "alpha, exact", "alpha, live"]
    table("Mean absolute error of exact intensities, and mean alpha at the back", header, rows)


def flattened():
    def shares(files, **settings):
        leads = [bands(file, **settings)["leading"].sel(time=slice(15, 60)) for file in files]
        back = [lead.sel(channel=lead["channel"].isin(["O1", "Oz", "O2"])) for lead in leads]
        means = [(lead == 0).mean() for lead in leads], [(lead == 2).mean() for lead in back]
        return [f"{np.mean(own):.1%}" for own in means]

    sets = {
        "S001 and S002, eyes open": "eegmmidb/S00?R01.edf",
        "the same, eyes closed": "eegmmidb/S00?R02.edf",
        "eegmat": "eegmat/*.edf",
    }
    table(
        "Frames in which a band leads, from 15 to 60 s",
        ["recordings", "delta", "occipital alpha", "with `flatten`: delta", "occipital alpha"],
        [
            [name, *shares(files := sorted(DATA.glob(own))), *shares(files, flatten=True)]
            for name, own in sets.items()
        ],
    )


def onsets():
    delays = []
    for seed in range(100, 110):
        raw = scenarios.make("bands", seed).raw(120)
        result = bands(raw, channels=["Oz"])
        times, leads = result["time"].values, result["leading"].values[:, 0] == 2
        notes = raw.annotations
        for onset in notes.onset[(notes.description == "alpha") & (notes.onset < 118)]:
            burst = (times >= onset) & (times < onset + 1.5)
            lapses = np.flatnonzero(~leads[burst])
            delays.append(times[burst][lapses[-1] + 1 if len(lapses) else 0] - onset)
    row = [len(delays), f"{np.median(delays):.2f}", f"{max(delays):.2f}"]
    table(
        "From a burst's start until alpha leads for good, live",
        ["bursts", "median, s", "worst, s"],
        [row],
    )


if __name__ == "__main__":
    if DATA.is_dir():
        real_recordings()
        flattened()
    else:
        print("The recordings are left out: set NEUROTIDE_TEST_DATA to their folder.")
    onsets()
