"""Whether the p-values of `fns` hold on real EEG, and what they find."""

import logging

import mne
import numpy as np
from scipy.signal import resample_poly

import neurotide
from benchmarks._common import DATA, table

STEP = {"use": "fns", "surfaces": []}
ROUNDS = 10


def minutes(folder):
    """(channel, sample) of each recording's first minute, and their rate."""
    files = sorted((DATA / folder).glob("*.edf"))
    raws = [neurotide.read(file).pick("eeg") for file in files]
    rate = raws[0].info["sfreq"]
    return [raw.get_data(stop=round(60 * rate)) for raw in raws], rate


def independent(recordings, rng):
    """(source, sample): one channel of each, with a variance of 1."""
    sources = np.array([own[rng.integers(len(own))] for own in recordings])
    sources -= sources.mean(axis=1, keepdims=True)
    return sources / sources.std(axis=1, keepdims=True)


def delayed(sources, seconds, rate):
    fine = resample_poly(sources, 25, 1, axis=1)
    return np.roll(fine, round(seconds * 25 * rate), axis=1)[:, ::25]


def last_row(data, rate, **settings):
    raw = mne.io.RawArray(1e-5 * data, mne.create_info(len(data), rate, "eeg"), verbose="error")
    raw.rename_channels(lambda name: f"E{name}")
    return neurotide.analyze(raw, [STEP | settings])["fns"].to_dataset().isel(time=-1)


def coupling(recordings, rate, rng, rounds=ROUNDS):
    """Shares with p < 0.05: unmixed, mixed and with a late copy. And of mixed runs, with any pair
    that passes the correction."""
    shares = []
    for _ in range(rounds):
        sources = independent(recordings, rng)
        count = len(sources)
        mixed = last_row(rng.standard_normal((count, count)) @ sources, rate)
        copies = 0.4 * delayed(sources, 0.012, rate) + np.roll(sources, 1, axis=0)
        pairs = [[f"E{i}", f"E{count + i}"] for i in range(count)]
        rows = last_row(sources, rate), mixed, last_row(np.r_[sources, copies], rate, pairs=pairs)
        shares.append([*((row["p_value"] < 0.05).mean() for row in rows), mixed["lagged"].any()])
    return np.mean(shares, axis=0)


def comparisons():
    """Shares of pairs with `p_change` < 0.05, that pass the correction, and that are `lagged`."""

    def shares(raws):
        found = [neurotide.analyze(raw, [STEP | {"baseline": 30}])["fns"] for raw in raws]
        rows = [group.to_dataset().isel(time=-1) for group in found]
        each = [[row["p_change"] < 0.05, row["differs"], row["lagged"]] for row in rows]
        return np.mean([np.mean(own, axis=1) for own in each], axis=0)

    def read(name):
        return neurotide.read(DATA / name).pick("eeg").crop(0, 60).load_data(verbose="error")

    def joined(subject):
        halves = [read(f"eegmmidb/{subject}R0{run}.edf") for run in (1, 2)]
        data = np.hstack([raw.get_data(tmax=30) for raw in halves])
        return mne.io.RawArray(data, halves[0].info, verbose="error")

    for name, folder in (("PhysioNet", "eegmmidb"), ("eegmat", "eegmat")):
        yield f"{name}: the halves of a minute", shares(map(read, (DATA / folder).glob("*.edf")))
    yield "30 s with eyes open, then closed", shares(map(joined, ("S001", "S002")))


if __name__ == "__main__":
    logging.getLogger("neurotide").setLevel(logging.ERROR)
    rng = np.random.default_rng(16)
    table(
        "A minute of one channel from each recording: pairs with `p_value` under 0.05",
        [
            "recordings",
            "unmixed",
            "mixed with no delay",
            "with a late copy",
            "mixed runs with a find",
        ],
        (
            [folder, *(f"{share:.1%}" for share in coupling(*minutes(folder), rng))]
            for folder in ("eegmmidb", "eegmat")
        ),
    )
    table(
        "Comparisons",
        ["data", "`p_change` under 0.05", "`differs`", "`lagged`"],
        ([name, *(f"{share:.1%}" for share in found)] for name, found in comparisons()),
    )
