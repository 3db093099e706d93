"""Reading a file and one ten times as long: the time, and the peak of memory."""

import logging
import multiprocessing
import threading
from functools import partial

import mne
import numpy as np
import psutil
import pyxdf

import neurotide
from benchmarks._common import SCRATCH, machine, median_time, table
from sim.recording import Recording
from sinks.recording.xdf_file import XdfFile, element
from tests.sim.readers import writers

RATE, CHANNELS = 250, 16
NAMES = [f"E{i}" for i in range(CHANNELS)]
SECOND = np.random.default_rng(0).integers(-3000, 3000, (RATE, CHANNELS))


def write_edf(path, seconds):
    signals = {name: [SECOND[:, i]] * seconds for i, name in enumerate(NAMES)}
    path.write_bytes(writers.edf(signals, np.arange(seconds) + np.arange(seconds) // 100))


def write_xdf(path, seconds):
    file = XdfFile(path, element("info", version="1.0"))
    sizes = {"channel_count": CHANNELS, "nominal_srate": RATE}
    file.stream_header(1, element("info", name="amp", channel_format="float32", **sizes))
    for second in range(seconds):
        file.samples(1, SECOND.astype("f4"), 100 + second + np.arange(RATE) / RATE)
        if second % 5 == 0:
            file.clock_offset(1, 100 + second, 0.0)
    file.close()


def write_table(path, seconds):
    rows = [",".join(f"{count / 10:.2f}" for count in row) for row in SECOND]
    with path.open("w") as file:
        file.write(",".join(["time", *NAMES]) + "\n")
        file.writelines(f"{i / RATE},{rows[i % RATE]}\n" for i in range(seconds * RATE))


def write_fif(path, seconds):
    values = np.tile(SECOND.T * 1e-7, seconds)
    mne.io.RawArray(values, mne.create_info(NAMES, RATE, "eeg")).save(path)


def through_mne(path):
    return mne.io.read_raw(path, preload=True)


FORMATS = {
    "EDF+D": (".edf", write_edf, 600, "MNE", through_mne),
    "XDF": (".xdf", write_xdf, 600, "pyxdf", pyxdf.load_xdf),
    "table": (".csv", write_table, 300, "NumPy", partial(np.loadtxt, delimiter=",", skiprows=1)),
    "FIF": ("_raw.fif", write_fif, 600, "MNE", through_mne),
}


def read_through(path):
    """As `analyze` does."""
    for _ in Recording(neurotide.read(path)).pieces(RATE):
        pass


def measure(work, small, path):
    """Seconds, and the megabytes by which this process grows at most. `small` warms it up."""
    mne.set_log_level("error")
    logging.disable()
    work(small)
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    (watcher := threading.Thread(target=watch)).start()
    seconds = median_time(partial(work, path))
    done.set()
    watcher.join()
    return seconds, (max(sizes) - sizes[0]) / 1e6


def main():
    mne.set_log_level("error")
    rows = []
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh:
        for name, (ending, write, seconds, peer_name, peer) in FORMATS.items():
            lengths = (2, seconds, 10 * seconds)
            small, usual, long = paths = [SCRATCH / f"{length}{ending}" for length in lengths]
            for path, length in zip(paths, lengths, strict=True):
                write(path, length)
            one, ten, whole = (
                fresh.apply(measure, (work, small, path))
                for work, path in [(read_through, usual), (read_through, long), (peer, long)]
            )
            rows.append(
                [
                    name,
                    f"{seconds / 60:g}, {seconds / 6:g}",
                    f"{one[0]:.2f}, {ten[0]:.2f}",
                    f"{ten[0] / one[0]:.1f}",
                    f"{one[1]:.0f}, {ten[1]:.0f}",
                    f"{peer_name}: {whole[0]:.2f} s, {whole[1]:.0f} MB",
                ]
            )
    header = ["format", "minutes", "seconds", "ratio", "peak MB", "the longer one, loaded whole"]
    table(f"{CHANNELS} channels at {RATE} Hz; {machine()}", header, rows)


if __name__ == "__main__":
    main()
