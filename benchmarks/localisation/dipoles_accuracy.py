"""How far dipoles lie from spikes that another head made, beside `mne.fit_dipole`. Takes minutes.

The step's constants were chosen with other seeds.
"""

from functools import cache, partial

import mne
import numpy as np

import neurotide
from benchmarks import _common
from benchmarks.localisation import _other_head
from processors.head.layers import layers

SEED, FOCI, HEADS = 731, 20, 2
AFTER = 0.3  # s of signal after the last spike
BEFORE, LEVEL = 2.0, 10  # s of signal before it, and its SNR
BACKGROUNDS = {64: partial(_other_head.eegmmidb, "S002"), 128: _other_head.neuroscan}
ALONE, SHARP = "one spike", "two sharp waves a second"
CASES = {  # the seconds between the focus's earlier discharges, which are not in `at`; their widths
    ALONE: (BEFORE, _other_head.SPIKE),
    "two spikes a second": (0.5, _other_head.SPIKE),
    SHARP: (0.5, _other_head.SHARP_WAVE),
}


@cache
def patients(electrodes):
    """The background, and the centre and field of each focus."""
    raw, rng = BACKGROUNDS[electrodes](), np.random.default_rng(SEED)
    heads = [_other_head.foci(raw.info, FOCI, rng) for _ in range(HEADS)]
    return raw, *map(np.concatenate, zip(*heads, strict=True))


def trials(electrodes, case):
    """For each focus, a recording. Its background is the same in every case."""
    raw, _, fields = patients(electrodes)
    apart, widths = CASES[case]
    earlier = np.arange(BEFORE, 0.05, -apart)[1:]
    for number, field in enumerate(fields):
        rng, other = np.random.default_rng([SEED, number]).spawn(2)
        times = [*earlier + other.uniform(-0.05, 0.05, len(earlier)), BEFORE]
        yield _other_head.with_spikes(raw, field, times, LEVEL, BEFORE + AFTER, rng, widths)


def dipoles(raw, at):
    return neurotide.analyze(raw, [{"use": "dipoles", "at": list(at)}])["dipoles"]


def ours(electrodes, case):
    return [dipoles(raw, [BEFORE])["position"][0] for raw in trials(electrodes, case)]


def theirs(electrodes, case):
    """At the peak, in the template's layers, with each channel's variance when free of spikes.

    Earlier discharges therefore make no difference to it.
    """
    raw = patients(electrodes)[0]
    covariance = mne.Covariance(raw.get_data().var(axis=1), raw.ch_names, [], [], raw.n_times)
    peak = round(BEFORE * raw.info["sfreq"])
    peaks = [trial.get_data()[:, peak] for trial in trials(electrodes, case)]
    evoked = mne.EvokedArray(np.transpose(peaks), raw.info).set_eeg_reference(projection=True)
    same = mne.Transform("head", "mri")
    return mne.fit_dipole(evoked, covariance, layers(), same, min_dist=2.0)[0].pos


def spread(positions, truth):
    errors = 1e3 * np.linalg.norm(positions - truth, axis=-1)
    return " / ".join(f"{x:.1f}" for x in np.percentile(errors, [50, 90, 100]))


def row(name, fit):
    return [name, *(spread(fit(count), patients(count)[1]) for count in BACKGROUNDS)]


def averaged(level, count=20):
    """The dipoles of single spikes, and that of their mean, with times up to 4 ms off."""
    raw, truth, fields = patients(64)
    rng, times, singles, means = np.random.default_rng(SEED), 3.0 + np.arange(count), [], []
    for field in fields[::2]:
        spiking = _other_head.with_spikes(raw, field, times, level, times[-1] + AFTER, rng)
        found = dipoles(spiking, times + rng.uniform(-0.004, 0.004, count))
        singles.append(found["position"].values)
        means.append(found["groups"]["position"].values[0])
    return [level, spread(np.swapaxes(singles, 0, 1), truth[::2]), spread(means, truth[::2])]


if __name__ == "__main__":
    if not _common.DATA.is_dir():
        print("The public recordings are absent: set NEUROTIDE_TEST_DATA to their folder.")
        raise SystemExit
    mne.set_log_level("error")
    _common.table(
        f"Millimetres from {FOCI * HEADS} foci: median / 90th percentile / worst",
        ["fit", *(f"{count} electrodes" for count in BACKGROUNDS)],
        [
            *(row(f"`mne.fit_dipole`, {c}", partial(theirs, case=c)) for c in (ALONE, SHARP)),
            *(row(f"`dipoles`, {case}", partial(ours, case=case)) for case in CASES),
        ],
    )
    _common.table(
        f"The same for {FOCI * HEADS // 2} foci with 20 spikes each, on 64 electrodes",
        ["SNR", "each spike", "their mean"],
        map(averaged, (3, 1.5)),
    )
