"""The public recordings that spike detectors are tuned and scored on, and the measures.

The people of `eegmat`, `eegmmidb` and `sparcnet` are split in two. The detector's network learns
from the part `TUNING`. All other recordings are for scoring alone.
"""

import json

import h5py
import mne
import numpy as np
from scipy.io import loadmat
from scipy.signal.windows import tukey

import neurotide
from benchmarks._common import DATA
from streamer.channels.positions import OLD_NAMES

TUNING, HELD_OUT = PARTS = ("tuning", "held out")
CLINICAL = "Fp1 F3 C3 P3 F7 T7 P7 O1 Fz Cz Pz Fp2 F4 C4 P4 F8 T8 P8 O2".split()  # noqa: SIM905
NEAR = 0.15  # seconds between an event and the mark that it counts for
_TUNING_CLIPS = ("sample1", "GPD_sample4", "LPD_sample4", "LRDA_sample4")
_CUT = (-0.25, 0.45)  # seconds around a mark that are pasted


def from_array(values, rate, names=CLINICAL, kind="eeg"):
    """A recording from (channel, sample) in SI units."""
    return mne.io.RawArray(values, mne.create_info(names, rate, kind), verbose="error")


def grond(data=DATA):
    """Clips of 10 s by name, which begins with the class: gpd, lpd, grda or lrda."""
    paths = sorted((data / "epilepsy/grond").glob("*.mat"))
    return {path.stem: from_array(1e-6 * loadmat(path)["data"][:19], 200.0) for path in paths}


def marks(data=DATA):
    """The expert's times in ten of those clips."""
    listed = json.loads((data / "epilepsy/grond/marks.json").read_text())
    return {name: np.array(times) for name, times in listed.items()}


def sparcnet(part, data=DATA):
    """Clips of 50 s by name. The class in the name is that of the middle 10 s."""
    return {
        path.stem: from_array(1e-6 * loadmat(path)["seg"][:19], 200.0)
        for path in sorted((data / "epilepsy/sparcnet").glob("*.mat"))
        if path.stem.endswith(_TUNING_CLIPS) == (part == TUNING)
    }


def eegmat(part, data=DATA):
    """Nine healthy people, as their files are read."""
    paths = sorted((data / "eegmat").glob("*.edf"))[PARTS.index(part) :: 2]
    return [neurotide.read(path).load_data(verbose="error") for path in paths]


def eegmmidb(part, data=DATA):
    """All runs of one healthy person."""
    paths = sorted((data / "eegmmidb").glob(f"S00{1 + PARTS.index(part)}R*.edf"))
    return [neurotide.read(path).load_data(verbose="error") for path in paths]


def ifcn6(data=DATA):
    """Ten minutes with sporadic spikes, and their model-labelled times by kind."""
    raw = neurotide.read(data / "epilepsy/ifcn6/sampleInput.edf").load_data(verbose="error")
    raw[:] = 1e-3 * raw.get_data()  # its header says mV
    return raw, json.loads((data / "epilepsy/ifcn6/model_labels.json").read_text())


def spikenet_sample(data=DATA):
    """The sample of SpikeNet's authors, and their probability at each of its samples."""
    with h5py.File(data / "epilepsy/spikenet1/sample_eeg.mat") as file:
        raw = from_array(1e-6 * file["data"][()].T, 128.0)
    return raw, loadmat(data / "epilepsy/spikenet1/SSD_sample_eeg.mat")["yp"][0]


def spikenet_weights(data=DATA):
    return data / "epilepsy/spikenet1/spikenet1.o_weights.h5"


def dreams(data=DATA):
    values = np.loadtxt(data / "sleep/dreams/excerpt2.txt", skiprows=1)
    return from_array(1e-6 * values[None], 200.0, ["Cz-A1"])


def intracranial(data=DATA):
    mat = loadmat(data / "epilepsy/ieeg/kleen_sampledata.mat")
    return from_array(1e-6 * mat["data"].T, float(mat["samplingfrequency"].item()), 6, "seeg")


def empty_room(data=DATA):
    return neurotide.read(data / "meg/neuromag/emptyroom_90Hz_raw.fif")


def clinical_rows(raw):
    """Where the channels of `CLINICAL` are in a recording."""
    names = [OLD_NAMES.get(name, name) for name in raw.ch_names]
    return [names.index(name) for name in CLINICAL]


def discharge(clip, times, rate):
    """(channel, sample) of the marked discharge that is most like the median of them all.

    It is in average reference and has a peak of 90 µV. The clip is first filtered to 1–40 Hz, as
    for reading, since in several the mains are larger than the discharges.
    """
    clip = clip.copy().filter(1, 40, verbose="error").resample(rate, verbose="error")
    values, length = clip.get_data(), round(np.ptp(_CUT) * rate)
    values -= values.mean(axis=0)
    starts = np.round((times + _CUT[0]) * rate).astype(int)
    starts = starts[(starts >= 0) & (starts + length <= clip.n_times)]
    each = np.array([values[:, at : at + length] for at in starts]) * tukey(length, 0.3)
    usual = np.median(each, axis=0).ravel()
    chosen = max(each, key=lambda one: np.corrcoef(one.ravel(), usual)[0, 1])
    return 90e-6 * chosen / np.abs(chosen).max()


def pasted(raw, values, pace, seed):
    """A copy with a `discharge` about every `pace` seconds from the first second on; its times."""
    rng, rate, copy = np.random.default_rng(seed), raw.info["sfreq"], raw.copy()
    apart = pace * rng.uniform(0.85, 1.15, int(2 * raw.duration / pace))
    times = rng.uniform(0.4, 1.0) + np.cumsum(apart) - apart[0]
    times, rows = (
        times[times < min(raw.duration, 60) - 1],
        clinical_rows(raw),
    )  # the files are padded after 60 s
    for time in times:
        start = round((time + _CUT[0]) * rate)
        span = slice(start, start + values.shape[1])
        copy[rows, span] = copy[rows, span][0] + values
    return copy, times


def matched(events, truth, near=NEAR):
    """How many true times have an event, and how many events are the first at a true time."""
    close = np.abs(np.asarray(events)[:, None] - truth) <= near
    found = close.any(axis=0)
    return int(found.sum()), len(set(close[:, found].argmax(axis=0))) if found.any() else 0
