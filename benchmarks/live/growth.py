"""How the cost of four steps grows from 306 to 1,024 channels, and whether they then run live."""

from functools import partial

import numpy as np

from benchmarks._common import in_turns, spread, table
from benchmarks.live._streaming import run
from benchmarks.live.scaling import RATE, cost, helmet

STEPS = {
    "bands": ({"use": "bands"}, 1, 4),
    "spikes": ({"use": "spikes"}, 8, 4),
    "dipoles, an event every 5 s": ({"use": "dipoles", "at": [7.0]}, 5, 5),
    "waves, an event every 5 s": ({"use": "waves", "at": [7.0]}, 5, 5),
}
SECONDS, EVENTS = 30, [7.0, 12.0, 17.0, 22.0, 27.0]
TOGETHER = f"""step = [
    {{ use = "bands" }},
    {{ use = "spikes" }},
    {{ use = "dipoles", at = {EVENTS} }},
    {{ use = "waves" }},
]"""


def main():
    helmets, rows = {count: helmet(count) for count in (306, 1024)}, []
    for name, step in STEPS.items():
        ways = {count: partial(cost, own, *step) for count, own in helmets.items()}
        few, many = map(np.array, in_turns(ways).values())
        rows.append([name, spread(few, 1), spread(many, 1), spread(many / few, 1)])
    table("ms of processor time for each second of signal", ["step", *helmets, "growth"], rows)

    data = 1e-13 * np.random.default_rng(0).laplace(size=(SECONDS * RATE, 1024)).astype("f4")
    live = run(TOGETHER, helmets[1024], data, SECONDS, ["bands", "waves"])
    behind = max(step["lag"] for step in live.reports[SECONDS - 2]["steps"].values())
    table(
        f"Together on 1,024 channels, live for {SECONDS} s, and recorded",
        ["lost or skipped", "waves fitted", "lag near the end, s", "cores", "peak memory, MB"],
        [
            [
                live.losses,
                live.rows["waves"],
                f"{behind:.2f}",
                f"{live.load:.2f}",
                f"{live.memory:.0f}",
            ]
        ],
    )


if __name__ == "__main__":
    main()
