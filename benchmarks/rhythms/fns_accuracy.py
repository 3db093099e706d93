"""`fns` against the direct sums, and how often `changed` is set on real EEG."""

import logging
from pathlib import Path

import numpy as np

import neurotide
from benchmarks._common import DATA, SCRATCH, table
from neurotide.pipeline import load
from neurotide.runs.offline import run_through
from processors.fns.step import Fns
from sim import scenarios
from sim.recording import Recording
from sim.scenarios.fns import FOCUS
from sinks.results.netcdf_file import ResultsFile
from streamer.channels.description import Description
from streamer.chunk import Chunk
from streamer.step import Context
from tests.processors.fns import direct

RECORDINGS = {  # and the window, where the file is shorter than the default one
    "EEG, eegmmidb S001R02, 160 Hz": ("eegmmidb/S001R02.edf", 1.69),
    "EEG, BrainVision, 1,000 Hz": ("formats/brainvision/test.vhdr", 0.845),
    "MEG, Neuromag 122, 1,000 Hz": ("meg/neuromag/neuromag122_raw.fif", 0.845),
    "MEG, CTF 274, 480 Hz": ("meg/ctf/test_ctf_comp_raw.fif", 0.5),
}
SUMMARIES = {"use": "fns", "surfaces": []}


def error(q, window):
    return np.abs(q - direct.surface(*window, len(q), q.shape[1] // 2)).max()


def worst(raw, window):
    """Over the last window of five pairs drawn at random."""
    pairs = np.random.default_rng(0).choice(raw.ch_names, (5, 2), replace=False).tolist()
    result = neurotide.analyze(raw, [{"use": "fns", "pairs": pairs, "window": window}])["fns"]
    stop = round(result["time"].item(-1) * raw.info["sfreq"]) + 1
    start = stop - round(window * raw.info["sfreq"])
    surfaces = zip(result["q"].values[-1], pairs, strict=True)
    return max(error(q, raw.get_data(pair, start, stop)) for q, pair in surfaces)


def eight_hours():
    """Every window of one pair at the paper's size, on an offset that swings by 50 mV."""
    step, rng = Fns(), np.random.default_rng(0)
    step.setup(Context(Description("test", 500.0, ("A", "B"), ("eeg",) * 2, ("V",) * 2)))
    recent = np.zeros((1000, 2))
    for start in range(0, 8 * 3600 * 500, 500):
        drift = 0.05 + 0.05 * np.sin((start + np.arange(500)) / 500 / 60)
        recent = np.vstack([recent[500:], drift[:, None] + 1e-5 * rng.standard_normal((500, 2))])
        result = step.process(Chunk(recent[500:], start))
    return error(result.values["q"][-1, 0], recent[:845].T)


def sums():
    rows = []
    for name, (file, window) in RECORDINGS.items():
        raw = neurotide.read(DATA / file).load_data(verbose="error")
        raw.pick(name[:3].lower())
        plain = worst(raw, window)
        size = 0.05 if name.startswith("EEG") else 5000 * np.median(raw.get_data().std(axis=1))
        drift = size * (1 + np.sin(0.4 * raw.times))
        drifting = worst(raw.apply_function(lambda x, drift=drift: x + drift), window)
        rows.append([name, f"{plain:.0e}", f"{drifting:.0e}"])
    rows.append(["noise, after eight hours at 500 Hz", "", f"{eight_hours():.0e}"])
    table("Largest error of q", ["signal", "as recorded", "on a drifting offset"], rows)


def shares(summary):
    effects = [np.abs(summary[f"{name}_effect"]) for name in ("asymmetry", "peak", "lag")]
    return summary["changed_share"].mean(), (np.max(effects, axis=0) > 0.8).mean()


def flags():
    rows = []
    result = neurotide.analyze(scenarios.make("fns", 7).raw(30), [SUMMARIES | {"baseline": 15}])
    changed = result["fns"]["changed"].sel(time=slice(22, None))
    touched = np.array([bool(set(pair.split("-")) & set(FOCUS)) for pair in changed["pair"].values])
    rows.append(["scenario: pairs that changed", changed[:, touched].mean()])
    rows.append(["scenario: the other pairs", changed[:, ~touched].mean()])
    for subject in ("S001", "S002"):
        opened, closed = (neurotide.read(DATA / f"eegmmidb/{subject}R0{n}.edf") for n in (1, 2))
        same = neurotide.analyze(opened, [SUMMARIES | {"baseline": 30}])["fns/comparison"]
        run_through(Recording(opened), load([SUMMARIES]), ResultsFile(SCRATCH / f"{subject}.nc"))
        steps = [SUMMARIES | {"reference": SCRATCH / f"{subject}.nc"}]
        other = neurotide.analyze(closed, steps)["fns/comparison"]
        rows.append([f"{subject}: eyes open, against its first 30 s", *shares(same)])
        rows.append([f"{subject}: eyes closed, against eyes open", *shares(other)])
    for file in ("eegmmidb/S001R03.edf", "eegmmidb/S002R03.edf", "formats/eeglab/eeglab_data.set"):
        minute = neurotide.read(DATA / file).crop(0, 60)
        same = neurotide.analyze(minute, [SUMMARIES | {"baseline": 30}])["fns/comparison"]
        rows.append([f"{Path(file).stem}: one task, against its first 30 s", *shares(same)])
    table(
        "Comparisons",
        ["data", "windows `changed`", "pairs with an effect over 0.8"],
        [[name, *(f"{float(x):.1%}" for x in found), ""][:3] for name, *found in rows],
    )


if __name__ == "__main__":
    logging.getLogger("neurotide").setLevel(logging.ERROR)  # 160 Hz does not reach 100 Hz
    flags()
    sums()
