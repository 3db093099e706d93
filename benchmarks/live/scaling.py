"""The processor time of the steps that `growth` leaves out, by the channels, at 1 kHz."""

import time

import mne
import numpy as np

import neurotide
from benchmarks._common import table
from neurotide.pipeline import load
from sim.cortical import meg_info
from sim.info import describe
from streamer.chunk import Chunk
from streamer.engine.chain import compile_step
from streamer.engine.core import Engine
from streamer.engine.scheduling import real_time

RATE, CHUNK, COUNTS = 1000, 20, (32, 64, 306, 1024)
# Settings, the seconds that pass before the timing, and the seconds that are timed.
STEPS = {
    "filter, 1–40 Hz": ({"use": "filter", "highpass": 1, "lowpass": 40}, 1, 4),
    "resample to 250 Hz": ({"use": "resample", "rate": 250}, 1, 4),
    "fns, all pairs, as in the `all` preset": (
        {"use": "fns", "hop": 2, "tau_max": 0.1, "theta_max": 0.1}, 1, 2,
    ),
    "tomography": ({"use": "tomography"}, 9, 2),
    "emsica, once fitted": ({"use": "emsica", "components": 10, "calibration": 8}, 9, 2),
}  # fmt: skip


def helmet(count):
    """Magnetometers, each between two neighbours of a real array."""
    real = [
        channel
        for channel in meg_info(RATE)["chs"]
        if channel["unit"] == mne.io.constants.FIFF.FIFF_UNIT_T
    ]
    places = np.array([channel["loc"] for channel in real])
    info, rng = mne.create_info(count, RATE, "mag"), np.random.default_rng(0)
    info["dev_head_t"] = meg_info(RATE)["dev_head_t"]
    for number, channel in enumerate(info["chs"]):
        own = places[number * len(real) // count]
        near = np.argsort(np.linalg.norm(places[:, :3] - own[:3], axis=1))[rng.integers(1, 5)]
        channel["loc"] = np.append(
            own[:3] + rng.uniform(0, 0.5) * (places[near, :3] - own[:3]), own[3:]
        )
        channel["coil_type"] = real[0]["coil_type"]
    return describe(info, "helmet")


def cost(description, settings, lead, seconds):
    data = 1e-13 * np.random.default_rng(0).laplace(
        size=((lead + seconds) * RATE, len(description))
    )
    engine = Engine(load([settings]), description, [])
    compile_step(engine.nodes[0].step)
    with real_time():
        for start in range(0, len(data), CHUNK):
            if start == lead * RATE:
                began = time.process_time()
            engine.feed(Chunk(data[start : start + CHUNK], start))
    return 1e3 * (time.process_time() - began) / seconds


def main():
    helmets = [helmet(count) for count in COUNTS]
    rows = []
    for name, step in STEPS.items():
        rows.append([name])
        for description in helmets:
            try:
                rows[-1].append(f"{cost(description, *step):,.1f}")
            except neurotide.NeurotideError:
                rows[-1].append("refused")
    table(
        "ms of processor time for each second of signal; 1,000 is one core", ["step", *COUNTS], rows
    )


if __name__ == "__main__":
    main()
