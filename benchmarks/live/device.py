"""From BrainFlow's time stamp of a sample to a program that has it, on the synthetic board."""

import threading
import time

import numpy as np
import pylsl

from benchmarks._common import table
from neurotide.commands.senders.device import link_to
from sim.devices.device import Device

SECONDS, ROUNDS = 3.0, 5


def bare():
    """BrainFlow, polled as fast as a millisecond's sleep allows."""
    link, delays = link_to("synthetic", [], []), []
    row, end = link.master.tables()[0]["timestamp_channel"], time.time() + SECONDS
    link.open()
    link.start(250)
    while time.time() < end:
        if (data := link.read(0)) is not None:
            delays.extend(time.time() - data[row])
        time.sleep(1e-3)
    link.close()
    return np.median(delays)


def through_lsl():
    """Our stamps follow the earliest arrivals, so they are no later than BrainFlow's."""
    with Device(link_to("synthetic", [], []), duration=SECONDS) as device:
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("source_id", device.source_id)[0])
        inlet.open_stream()
        (thread := threading.Thread(target=device.play, args=(threading.Event(),))).start()
        delays = []
        while (stamp := inlet.pull_sample(1.0)[1]) is not None:
            delays.append(pylsl.local_clock() - stamp)
        thread.join()
        inlet.close_stream()
    return np.median(delays)


if __name__ == "__main__":
    rounds = 1e3 * np.array([(bare(), through_lsl()) for _ in range(ROUNDS)])
    table(
        f"The median latency in each of {ROUNDS} rounds",
        ["way", "median, ms", "range"],
        [
            [name, f"{np.median(own):.1f}", f"{own.min():.1f}–{own.max():.1f}"]
            for name, own in zip(
                ("polled bare", "a device, at an LSL inlet"), rounds.T, strict=True
            )
        ],
    )
