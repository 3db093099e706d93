"""`clean`, `power`, `phase`, `connectivity` and `sources` live on 306 MEG channels at 1 kHz."""

import json

import mne
import numpy as np

from benchmarks._common import SCRATCH, table
from benchmarks.live._streaming import RATE, run
from sim.cortical import Brain, meg_info
from sim.info import describe

SECONDS = 120
PIPELINE = """step = [
    {{ use = "filter", highpass = 1.0 }},
    {{ use = "clean", sss = true, projectors = true, eog = {eyes}, asr = true }},
    {{ use = "power" }},
    {{ use = "phase" }},
    {{ use = "connectivity", channels = {channels} }},
    {{ use = "sources", publish = true }},
]"""
TOPICS = ("power", "phase", "connectivity", "sources")


def recording():
    """Brain noise with a blink every 3 s and a dead coil, and the coils that blinks reach most."""
    info, rng = meg_info(float(RATE)), np.random.default_rng(0)
    brain, count = Brain(info), 60 * RATE
    data = brain.noise(rng).take(count)
    eyes = np.array([[-0.032, 0.075, -0.01], [0.032, 0.075, -0.01]])
    field = brain.fields(eyes, np.array([[0, 0, 1.0]] * 2)).sum(axis=0)
    sizes = abs(field) / data.std(axis=0)
    data += np.outer(
        np.sin(np.pi * (np.arange(count) % 3000 / 300).clip(0, 1)) ** 2, 20 * field / sizes.max()
    )
    data[:, 100] = 0
    raw = mne.io.RawArray(data.T, info, verbose="error")
    raw.add_proj(
        mne.compute_proj_raw(raw, n_grad=0, n_mag=1, start=0.5, stop=2.5, verbose="error"),
        verbose="error",
    )
    return raw, [info.ch_names[i] for i in np.argsort(sizes)[-2:]]


if __name__ == "__main__":
    raw, eyes = recording()
    raw.copy().crop(0, 0.1).save(sensors := SCRATCH / "sensors_raw.fif", verbose="error")
    pipeline = PIPELINE.format(eyes=json.dumps(eyes), channels=json.dumps(raw.ch_names[:64]))
    data, description = raw.get_data().T.astype(np.float32, "C"), describe(raw.info, "meg")
    latencies, rows, reports, memory, load = run(
        pipeline, description, data, SECONDS, TOPICS, ["--sensors", sensors]
    )
    last = reports[-1]
    table(
        f"Received {last['received']:,} of {SECONDS * RATE:,}, recording, in {load:.0%} of a "
        f"core and {memory:.0f} MB. Latency is from the newest sample, which ASR runs ahead by.",
        ["step", "rows", "median latency, ms", "p99, ms", "load"],
        [
            [
                name,
                f"{rows[name]:,}",
                *(f"{v:.1f}" for v in np.percentile(latencies[name], [50, 99])),
                f"{np.mean([r['steps'][name]['load'] for r in reports[-50:]]):.1%}",
            ]
            for name in TOPICS
        ],
    )
