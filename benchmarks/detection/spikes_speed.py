"""What the spike detectors cost, against the time that the signal takes to arrive."""

import runpy
import time

import mne
import numpy as np

from benchmarks._common import DATA, table
from benchmarks.detection import _epilepsy as sets
from benchmarks.detection.spikes_patients import PEER
from processors.spikes.spikenet.probability import HOP, RATE, Probability
from processors.spikes.step import Spikes
from sim.info import describe
from streamer.chunk import Chunk
from streamer.step import Context

WARM_UP, CHUNK = 6, 0.02


def chunks(raw, seconds):
    data, size = np.ascontiguousarray(raw.get_data().T), round(seconds * raw.info["sfreq"])
    return [Chunk(data[at : at + size], at) for at in range(0, len(data), size)]


def measure(name, raw, **settings):
    step, rate, times = Spikes(**settings), raw.info["sfreq"], []
    step.setup(Context(describe(raw.info, name)))
    for chunk in chunks(raw, CHUNK):
        began = time.perf_counter()
        step.process(chunk)
        if chunk.start >= WARM_UP * rate:
            times.append(time.perf_counter() - began)
    speed = (raw.duration - WARM_UP) / sum(times)
    return [step.detector, name, f"{speed:.0f}×", f"{1e3 * max(times):.0f}", f"{step.delay:.2f}"]


def noise(channels, rate):
    values = 1e-5 * np.random.default_rng(0).standard_normal((channels, 20 * rate))
    return mne.io.RawArray(values, mne.create_info(channels, rate, "eeg"), verbose="error")


def probability(raw, data=DATA):
    """SpikeNet's, as times and values."""
    stream = Probability(describe(raw.info, "sample"), sets.spikenet_weights(data))
    parts = [*map(stream.process, chunks(raw, 1.0)), stream.cut()]
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def beside_the_authors():
    raw, published = sets.spikenet_sample()
    ways = {"neurotide": lambda: probability(raw)}
    if PEER.exists():
        theirs = runpy.run_path(str(PEER))["probability"]
        ways["layer by layer in NumPy"] = lambda: theirs(raw.get_data(), RATE, HOP)
    for name, way in ways.items():
        began = time.perf_counter()
        times, values = way()
        speed = raw.duration / (time.perf_counter() - began)
        agreement = np.corrcoef(values, published[np.round(times * RATE).astype(int)])[0, 1]
        yield [name, f"{agreement:.3f}", f"{speed:.0f}×"]


def main():
    rows = [measure(f"noise, {n} channels at 1 kHz", noise(n, 1000)) for n in (64, 306)]
    if DATA.is_dir():
        healthy, patient = sets.eegmmidb(sets.HELD_OUT)[2], sets.spikenet_sample()[0]
        rows.append(measure("a healthy person, 64 channels at 160 Hz", healthy))
        for settings in ({}, {"detector": "spikenet", "model": str(sets.spikenet_weights())}):
            rows.append(measure("frequent discharges, 19 channels at 128 Hz", patient, **settings))
    header = ["detector", "signal", "against real time", "longest call, ms", "delay, s"]
    table("The `spikes` step on chunks of 20 ms", header, rows)
    if DATA.is_dir():
        header = ["", "correlation with the authors' output", "against real time"]
        table("SpikeNet's probability, 32 times a second", header, beside_the_authors())


if __name__ == "__main__":
    main()
