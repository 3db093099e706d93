"""All five methods live on 306 MEG channels at 1 kHz, with a recording, beside `bands` alone.

`python -m benchmarks.live.together SECONDS ROUNDS` changes the length and the number of the runs.
"""

import json
import sys
from functools import partial

import numpy as np

from benchmarks._common import ROUNDS, in_turns, spread, table
from benchmarks.live._streaming import run
from sim import scenarios
from sim.scenarios._parts import foci

LOOP = 60
ALONE = '[[step]]\nuse = "bands"\nflatten = true\n'
TOGETHER = """step = [
    {{ use = "bands", flatten = true }},
    {{ use = "spikes" }},
    {{ use = "dipoles" }},
    {{ use = "waves" }},
    {{ use = "filter", highpass = 1.0 }},
    {{ use = "tomography", model = "patches" }},
    {{ use = "emsica", components = 40, calibration = 30.0 }},
    {{ use = "pick", channels = {channels} }},
    {{ use = "resample", rate = 500 }},
    {{ use = "fns" }},
]"""
TOPICS = ("bands", "waves", "tomography", "emsica", "fns")


def main(seconds=60, rounds=ROUNDS):
    foci.APART = (5.0, 5.0)
    scenario = scenarios.make("spikes-meg", 0)
    description = scenario.description("meg")
    data = scenario.raw(LOOP).get_data().T.astype(np.float32, order="C")
    channels = json.dumps([description.labels[i] for i in description.select("mag")[:61]])
    pipelines = {
        "a bare relay": ("bare", seconds // 4, ["filter"]),
        "`bands` alone": (ALONE, seconds // 2, ["bands"]),
        "beside the other four methods": (TOGETHER.format(channels=channels), seconds, TOPICS),
        "beside a loop in pure Python": ("busy", seconds // 2, ["bands"]),
    }
    ways = {k: partial(run, own[0], description, data, *own[1:]) for k, own in pipelines.items()}
    runs = in_turns(ways, rounds)

    def percentiles(name, topic):
        return np.transpose([np.percentile(own.latencies[topic], [50, 99]) for own in runs[name]])

    each = {name: percentiles(name, own[2][0]) for name, own in pipelines.items()}
    bare, alone, *_ = each.values()
    table(
        f"From the push to a subscriber: the median of {rounds} rounds, and their range",
        ["", "median, ms", "against bare", "p99, ms", "against alone", "peak memory, MB"],
        [
            [
                name,
                *map(spread, (own[0], own[0] / bare[0], own[1], own[1] / alone[1])),
                spread([outcome.memory for outcome in runs[name]], 0),
            ]
            for name, own in each.items()
        ],
    )
    together = runs[name := "beside the other four methods"]
    table(
        f"Together, {sum(own.losses for own in together)} samples were lost or skipped, and the "
        f"load was {spread([own.load for own in together])} cores",
        ["step", "rows", "median latency, ms", "p99, ms"],
        [
            [topic, together[0].rows[topic], *(spread(own, 0) for own in percentiles(name, topic))]
            for topic in TOPICS[1:]
        ],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
