"""The `spikes` step on an hour and on a day of 19 channels at 256 Hz, made by repeating a run."""

import subprocess
import sys
import time

import numpy as np
import psutil
from scipy import signal

import neurotide
from benchmarks._common import DATA, SCRATCH, in_turns, memory_of, seconds_of, spread, table
from benchmarks.detection._epilepsy import CLINICAL, from_array

RATE, HOUR = 256, 3600


def an_hour():
    raw = neurotide.read(DATA / "eegmmidb/S001R03.edf").pick(CLINICAL).load_data(verbose="error")
    values = raw.resample(RATE, verbose="error").get_data()
    return np.tile(values, -(-HOUR * RATE // values.shape[1]))[:, : HOUR * RATE].copy()


def beside_a_filter(values):
    raw, sos = from_array(values, RATE), signal.butter(4, [1, 40], "band", fs=RATE, output="sos")
    neurotide.analyze(raw.copy().crop(0, 20), [{"use": "spikes"}])  # compiles

    def filtering():  # at its best, since fresh memory can cost it several times as much
        return min(seconds_of(lambda: signal.sosfiltfilt(sos, values)) for _ in range(3))

    def detecting():
        return seconds_of(lambda: neurotide.analyze(raw, [{"use": "spikes"}]))

    base, ours = map(np.array, in_turns({"filter": filtering, "spikes": detecting}).values())
    rows = [["`sosfiltfilt`", spread(base), ""], ["`spikes`", spread(ours), spread(ours / base, 1)]]
    table("An hour, in memory", ["", "seconds", "against the filter"], rows)


def from_a_file(values, hours):
    """The seconds and the peak MB of the command, on an EDF file."""
    path, pipeline = SCRATCH / f"{hours}.edf", SCRATCH / "spikes.toml"
    pipeline.write_text('[[step]]\nuse = "spikes"\n')
    from_array(values, RATE).export(path, verbose="error")
    content = bytearray(path.read_bytes())
    header = int(content[184:192])
    content[236:244] = f"{hours * int(content[236:244]):<8}".encode()
    content[192:197] = b"     "  # plain EDF, whose records need no rising times
    with path.open("wb") as file:
        file.writelines([content[:header], *[content[header:]] * hours])
    command = [sys.executable, "-m", "neurotide", "analyze", pipeline, path, "-o", SCRATCH]
    began, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            peak = max(peak, memory_of(child))
            time.sleep(0.1)
    path.unlink()
    if child.returncode:
        sys.exit("`analyze` failed")
    return [hours, f"{time.perf_counter() - began:.1f}", f"{peak / 1e6:.0f}"]


def main():
    if not DATA.is_dir():
        sys.exit("This needs the public recordings: set NEUROTIDE_TEST_DATA.")
    beside_a_filter(values := an_hour())
    rows = [from_a_file(values, hours) for hours in (1, 24)]
    table("The command, once each", ["hours", "seconds", "peak memory, MB"], rows)


if __name__ == "__main__":
    main()
