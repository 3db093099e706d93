"""What the short cuts above 306 channels change, on simulated spikes in 1,024 magnetometers."""

from functools import partial
from unittest import mock

import numpy as np

import neurotide
from benchmarks._common import table
from benchmarks.live.scaling import helmet
from processors.dipoles import events
from processors.spikes.peaks import background
from sim.scenarios._parts.foci import Foci

CHANNELS, SECONDS, NEAR = 1024, 32, 0.02


def analyse(raw, times):
    return neurotide.analyze(
        raw, [{"use": "spikes"}, {"use": "dipoles", "at": times}, {"use": "waves"}]
    )


def main():
    raw = Foci(1, helmet(CHANNELS).sensors).raw(SECONDS)
    raw.annotations.delete(np.flatnonzero(raw.annotations.onset > SECONDS - 0.5))
    times, truths = raw.annotations.onset.tolist(), raw.annotations.extras
    origins = np.array([[truth[f"origin_{axis}"] for axis in "xyz"] for truth in truths])
    waves = raw.annotations.description == "spike/wave"
    runs = {"as it is": analyse(raw, times)}
    with (
        mock.patch.object(background, "MOST_CHANNELS", CHANNELS),
        mock.patch.object(events, "condensed", partial(events.condensed, most=CHANNELS)),
    ):
        runs["with all channels at once"] = whole = analyse(raw, times)

    def millimetres(results, places):
        away = 1e3 * np.linalg.norm(results["dipoles"]["position"].values - places, axis=1)
        return f"{np.median(away):.1f}; {away.max():.1f}"

    rows = []
    for name, results in runs.items():
        near = abs(results["spikes"]["time"].values[:, None] - times) <= NEAR
        called = results["waves"]["is_wave"].values
        rows.append(
            [
                name,
                f"{near.any(axis=0).sum()} of {len(times)}; {(~near.any(axis=1)).sum()}",
                millimetres(results, origins),
                millimetres(results, whole["dipoles"]["position"].values),
                f"{called[waves].sum()} of {waves.sum()}; {called[~waves].sum()}",
            ]
        )
    header = ["", "spikes found; false", "mm from the origin", "from the other", "waves; false"]
    table("Distances are the median and the largest", header, rows)


if __name__ == "__main__":
    main()
