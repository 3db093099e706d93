"""Feedback and artefact detection on public recordings, and the delay of each preset."""

import mne
import numpy as np

import neurotide
from benchmarks._common import DATA, table
from benchmarks.bci.feedback import RATE, bursts, crossings
from benchmarks.measures._real import analytic, output, physionet
from sim.scenarios._parts.eeg import CAP_32

BACK = ["O1", "Oz", "O2"]
CYTON = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]  # the OpenBCI GUI's default places
# The OpenBCI sample has no labels. These seconds are model-labelled, from a plot of the traces.
BLINKS = [(4.2, 4.4), (4.9, 6.3), (15.35, 16.55), (17.7, 17.9), (78.4, 78.6), (79.6, 81.1)]
CLENCHES = [(8.35, 9.5), (9.9, 11.3), (11.6, 12.7), (12.95, 14.3), (82.0, 82.9), (83.05, 84.15)]
CLENCHES += [(84.3, 85.4)]
ALPHA = (26.0, 76.0)


def as_raw(data, rate, names):
    return mne.io.RawArray(data, mne.create_info(names, rate, "eeg"), verbose="error")


def open_then_closed(folder, subject):
    """Shares of the closed values: over the open 80th percentile, rewarded, in artefacts."""
    runs = [neurotide.read(folder / "eegmmidb" / f"{subject}R0{run}.edf") for run in (1, 2)]
    raw = as_raw(np.hstack([run.get_data() for run in runs]), 160, runs[0].ch_names)
    step = {"use": "feedback", "reward": "alpha", "channels": BACK, "baseline": 61}
    result = neurotide.analyze(raw, [step])["feedback"]
    opened, closed = result.sel(time=slice(0, 61)), result.sel(time=slice(61, None))
    passed = closed["value"] > np.percentile(opened["value"], 80)
    return [float(share.mean()) for share in (passed, closed["rewarded"], closed["artefact"])]


def openbci(folder, names=CYTON, **settings):
    """The feedback on the last two channels."""
    path = folder / "formats" / "openbci" / "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"
    data = 1e-6 * np.loadtxt(path, delimiter=",", skiprows=5, usecols=range(1, 9))
    step = {"use": "feedback", "channels": names[-2:], "baseline": 4} | settings
    return neurotide.analyze(as_raw(data.T, 250, names), [step])["feedback"]


def rewards_in(result, events):
    """The share of the events' time that is rewarded, and the latest reward after an onset."""
    parts = [result["rewarded"].sel(time=slice(*event)) for event in events]
    ages = [part.time.values[part.values] - e[0] for part, e in zip(parts, events, strict=True)]
    return np.concatenate(parts).mean(), np.concatenate(ages).max(initial=0)


def blinks(subject):
    """How many MNE finds offline, how many of those are flagged at their peak, and for how long."""
    raw = neurotide.read(DATA / "eegmmidb" / f"{subject}R03.edf").load_data(verbose="error")
    events = mne.preprocessing.find_eog_events(raw, ch_name="Fpz", verbose="error")
    blink = neurotide.analyze(raw, [{"use": "quality", "hop": 0.02}])["quality"]["blink"]
    flagged = blink.sel(time=events[:, 0] / raw.info["sfreq"], method="nearest")
    return len(events), int(flagged.sum()), f"{float(blink.mean()):.0%}"


def half_change(preset, steady, stepping):
    """Milliseconds until a preset's value has made half of its change, when one sine doubles."""
    time, names = np.arange(20 * 250) / 250, ["C3", "Cz", "C4", "O1", "O2"]
    wave = np.sin(2 * np.pi * stepping * time) * (1 + (time >= 10)) + np.sin(
        2 * np.pi * steady * time
    )
    step = neurotide.pipeline.load(preset)[0]
    step.baseline = 5
    value = neurotide.analyze(as_raw(np.tile(1e-5 * wave, (5, 1)), 250, names), [step])
    value = value["feedback"]["value"].sel(time=slice(9.9, None))
    moved = (value - value[0]) / (value[-1] - value[0])
    return round(1e3 * (float(value.time[moved > 0.5][0]) - 10))


def estimators():
    """The delay to half of a rise, and the correlation with the envelope of real alpha."""
    data, rises = bursts(70, seed=12)
    made, rises = as_raw(data.T, RATE, CAP_32), rises[rises > 31 * RATE]
    for estimator in ("butterworth", "fitted"):
        step = {"use": "feedback", "estimator": estimator, "baseline": 30}
        found = output(made, step | {"channels": BACK})
        samples = np.rint(RATE * found["time"].values)
        delays = samples[crossings(samples, found["value"].values, rises)] - rises
        row = [estimator, f"{1e3 * np.median(delays) / RATE:.0f}"]
        for raw in map(physionet, ("S001R02", "S002R02")):
            truth = abs(analytic(raw.get_data("Oz")[0], (8, 12), 160))
            found = output(raw, step | {"channels": ["Oz"]}).sel(time=slice(30, 58))
            fit = np.corrcoef(found["value"], np.interp(found["time"], raw.times, truth))[0, 1]
            row.append(f"{fit:.2f}")
        yield row


def main():
    header = ["estimator", "to half of a rise, ms", "envelope's correlation, S001", "S002"]
    table("Alpha", header, estimators())

    rows = [[s, *(f"{x:.0%}" for x in open_then_closed(DATA, s))] for s in ("S001", "S002")]
    header = ["subject", "over the open 80th percentile", "rewarded", "held as artefact"]
    table("Eyes closed, after a baseline with eyes open", header, rows)

    rows = []
    for label, settings in (("defaults", {}), ("threshold 0", {"threshold": 0})):
        result = openbci(DATA, **settings)
        found = [rewards_in(result, events) for events in (BLINKS, CLENCHES)]
        cells = [cell for share, age in found for cell in (f"{share:.1%}", f"{1e3 * age:.0f}")]
        rows.append([label, f"{rewards_in(result, [ALPHA])[0]:.0%}", *cells])
    header = ["settings", "alpha", "blinks", "latest, ms", "clenches", "latest, ms"]
    table("Time rewarded in the OpenBCI sample", header, rows)

    sines = {"alpha": (0, 10), "smr": (0, 13.5), "theta-beta": (20, 5.7)}
    rows = [[preset, half_change(preset, *hz)] for preset, hz in sines.items()]
    table("Algorithmic delay of the presets", ["preset", "to half of a change, ms"], rows)

    header = ["recording", "blinks by MNE", "flagged by their peak", "time flagged"]
    table("Blinks", header, [[f"{s}R03", *blinks(s)] for s in ("S001", "S002")])


if __name__ == "__main__":
    main()
