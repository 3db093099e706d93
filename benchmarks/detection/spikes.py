"""Simulated spikes in real EEG, and the events in recordings of other kinds.

The wavelet detector has learnt from subject S001.
"""

import logging

import mne
import numpy as np

import neurotide
from benchmarks._common import DATA, table
from benchmarks.detection._epilepsy import CLINICAL, dreams, empty_room, from_array, intracranial
from sim.added_spikes import add_spikes

TOLERANCE = 0.02
WAVELET = [{"use": "spikes"}]
FILTERED = [{"use": "filter", "highpass": 1.0, "lowpass": 40.0}, *WAVELET]
ASPIRE = [{"use": "spikes", "detector": "aspire", "calibration": "all"}]
SEEDS = (0, 10, 20, 30)  # each recording gets spikes anew with each


def subject(name, data=DATA):
    return [neurotide.read(data / "eegmmidb" / f"{name}R0{run}.edf") for run in (1, 2, 3)]


def eeglab(data=DATA):
    """EEGLAB's sample, with the names from its file of positions."""
    folder = data / "formats" / "eeglab"
    raw = neurotide.read(folder / "eeglab_data.set")
    names = [line.split()[3].strip(".") for line in (folder / "eeglab_chan32.locs").open()]
    types = ["eog" if name.startswith("EOG") else "eeg" for name in names]
    info = mne.create_info(names, raw.info["sfreq"], types)
    return mne.io.RawArray(raw.get_data(), info, verbose="error")


def openbci(data=DATA):
    path = data / "formats" / "openbci" / "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"
    values = np.loadtxt(path, delimiter=",", skiprows=5, usecols=range(1, 9))
    return from_array(1e-6 * values.T, 250.0, values.shape[1])


def found(raw, pipeline):
    return neurotide.analyze(raw, pipeline)["spikes"]["time"].values


def hits(raw, pipeline):
    """For each added spike whether it was found, and how many events lie near none."""
    notes = raw.annotations
    truth = notes.onset[[text.startswith("spike/") for text in notes.description]] - raw.first_time
    errors = np.abs(found(raw, pipeline)[:, None] - truth)
    return (errors <= TOLERANCE).any(axis=0), int((errors.min(axis=1) > 0.1).sum())


def weaker(raw, spiked, factor):
    """The same spikes at another size."""
    copy = spiked.copy()
    copy[:] = raw.get_data() + factor * (spiked.get_data() - raw.get_data())
    return copy


def row(name, detector, raws, spiked, pipeline):
    shares = []
    for copies in spiked:
        each = np.concatenate([hits(copy, pipeline)[0] for copy in copies])
        shares.append(f"{each.mean():.1%}")
    false = sum(len(found(raw, pipeline)) for raw in raws)
    minutes = sum(raw.duration for raw in raws) / 60
    return [name, detector, len(each), *shares, f"{false / minutes:.2f} ({false} in all)"]


def main():
    logging.getLogger("neurotide").setLevel(logging.ERROR)
    held_out = subject("S002")
    sets = {
        "S001, 64 channels (tuned on)": subject("S001"),
        "S002, 64 channels": held_out,
        "S002, 19 channels": [raw.copy().pick(CLINICAL) for raw in held_out],
        "EEGLAB sample, 30 channels": [eeglab()],
    }
    rows = []
    for name, raws in sets.items():
        strong = [add_spikes(raw, 3.0, at + i) for at in SEEDS for i, raw in enumerate(raws)]
        pairs = zip(raws * len(SEEDS), strong, strict=True)
        spiked = [[weaker(*pair, 2 / 3) for pair in pairs], strong]
        rows.append(row(name, "wavelet", raws, spiked, WAVELET))
        if raws is held_out:
            rows.append(row(name, "wavelet, after a 1–40 Hz filter", raws, spiked, FILTERED))
            rows.append(row(name, "aspire", raws, spiked, ASPIRE))
    header = ["recordings", "detector", "spikes", "found at SNR 2", "at SNR 3", "false a minute"]
    table("Spikes added to real EEG, found within 20 ms; and events without them", header, rows)

    others = {
        "intracranial, with spikes near 2.65 and 8.15 s": intracranial(),
        "empty-room MEG, 306 channels at 90 Hz": empty_room(),
        "OpenBCI blinks, jaw clenches and alpha": openbci(),
        "sleep, one channel (DREAMS)": dreams(),
    }
    rows = []
    for name, raw in others.items():
        events = [found(raw, pipeline) for pipeline in (WAVELET, ASPIRE)]
        shown = [
            ", ".join(f"{time:.2f}" for time in times) or "none"
            if len(times) < 6
            else f"{len(times)} events"
            for times in events
        ]
        rows.append([name, f"{raw.duration:.0f} s", *shown])
    table("Events (s) in other recordings", ["recording", "length", "wavelet", "aspire"], rows)


if __name__ == "__main__":
    main()
