"""Stage maps in simulation: the error of the EMG onset, and the order of the patterns."""

import logging

import numpy as np
from scipy import signal

import neurotide
from benchmarks._common import table
from processors.stages.onset import OnsetFinder
from sim import scenarios
from sim.scenarios.stages import PATTERNS

SEEDS, SECONDS = range(100, 105), 120
RATE, BURSTS = 1000, 300


def errors(seconds):
    """A missed onset is NaN, and counts as not within 20 ms."""
    ms = 1e3 * np.array(seconds)
    within = np.mean(np.abs(ms) <= 20.001)
    return [f"{np.nanmean(ms):+.1f}", f"{np.nanmax(np.abs(ms)):.0f}", f"{within:.1%}"]


def scenario(mode):
    steps = [{"use": "bands", "mode": mode}, {"use": "stages", "events": ["left", "right"]}]
    offsets, ordered = [], []
    for seed in SEEDS:
        raw = scenarios.make("stages", seed).raw(SECONDS)
        result = neurotide.analyze(raw, steps)["stages"].to_dataset()
        truth = raw.annotations.onset[raw.annotations.description == "onset"]
        whole = result.isel(time=np.flatnonzero(result["reason"] != "incomplete"))
        offsets += list((whole["time"] + whole["onset"]).values - truth[: whole.sizes["time"]])
        courses = [whole["intensity"].sel(band=band, channel=site) for band, _, site in PATTERNS]
        ordered += list(np.equal(np.argmax(courses, axis=2).T, range(4)).all(axis=1))
    return [f"`{mode}`", len(offsets), *errors(offsets), f"{np.mean(ordered):.0%}"]


def bursts(size, rise):
    rng, finder = np.random.default_rng(100), OnsetFinder(RATE, 3.0)
    time = np.arange(-finder.before, RATE) / RATE
    band = signal.butter(2, (25, 200), "bandpass", fs=RATE, output="sos")
    offsets = []
    for onset in rng.uniform(0.2, 0.6, BURSTS):
        muscle = signal.sosfilt(band, rng.standard_normal(len(time)))
        muscle *= size / muscle.std() * ((time - onset) / max(rise, 1e-6)).clip(0, 1)
        found = finder((muscle + rng.standard_normal(len(time)))[:, None])
        offsets.append(np.nan if found is None else found / RATE - onset)
    return [size, f"{1e3 * rise:g}", *errors(offsets)]


def main():
    logging.getLogger("neurotide").setLevel(logging.ERROR)  # each run ends within a trial
    columns = ["mean error, ms", "largest, ms", "within 20 ms"]
    table(
        "The `stages` scenario.",
        ["mode of `bands`", "trials", *columns, "trials with all four patterns in order"],
        [scenario(mode) for mode in ("exact", "live")],
    )
    table(
        f"{BURSTS} EMG bursts of each kind, at 1 kHz.",
        ["times the RMS at rest", "rise, ms", *columns],
        [bursts(*kind) for kind in ((15, 0), (15, 0.08), (30, 0.2), (5, 0), (5, 0.05))],
    )


if __name__ == "__main__":
    main()
